from boltzdiv.cli import main

raise SystemExit(main())
