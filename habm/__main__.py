"""``python -m habm`` is the ``habm`` command."""

from habm.cli import main

if __name__ == "__main__":
    main()
