"""``python -m chhs_core``: the ``chhs`` command, for when it is not on the PATH."""

from chhs_core.cli import main

raise SystemExit(main())
