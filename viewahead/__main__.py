from viewahead.cli import main

raise SystemExit(main())
