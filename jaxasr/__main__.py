from jaxasr.cli import main

raise SystemExit(main())
