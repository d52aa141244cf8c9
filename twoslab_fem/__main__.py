"""`python -m twoslab_fem` is the `twoslab` command."""

import sys

from twoslab_fem.cli.main import main

sys.exit(main())
