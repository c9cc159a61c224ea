"""The `molsweep` command. Nothing slow is imported before it can answer Ctrl-C."""

import sys


def main() -> None:
    try:
        import atexit
        import gc

        from molsweep.cli.supervisor import supervised
        from molsweep.support.interrupts import stoppable

        # Collecting among the libraries' many objects takes a second, on import and at exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        with supervised(sys.argv[1:]), stoppable():
            from molsweep.cli.commands import app

            app(prog_name="molsweep")
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        sys.exit(130)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(name)
    from molsweep.cli.commands import app

    return app
