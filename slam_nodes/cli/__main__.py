from slam_nodes.cli.main import main

raise SystemExit(main())
