"""`python -m jaxput` is the `jaxput` command."""

from jaxput._cli import main

if __name__ == "__main__":
    main()
