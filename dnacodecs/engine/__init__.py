"""The two pipelines, their threads, and the resources of the machine."""
