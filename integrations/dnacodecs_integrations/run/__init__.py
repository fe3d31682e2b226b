"""Lets programs that know nothing of archives use them: `dnz run` and `dnz hook`."""
