"""``python -m pystmomo``."""

from pystmomo.cli import main

if __name__ == "__main__":
    main(prog_name="pystmomo")
