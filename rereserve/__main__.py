"""``python -m rereserve``, for when the command is not on the PATH."""

from rereserve.cli.main import main

if __name__ == "__main__":
    main()
