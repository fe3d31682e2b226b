from dnacodecs.cli import main

raise SystemExit(main())
