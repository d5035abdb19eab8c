"""Where `helios` starts. It imports next to nothing, so that Ctrl-C is handled from the first moment."""

from helios_stream.cli import interrupts


def main() -> None:
    interrupts.leave_at_once()
    from helios_stream.cli.main import main as run_command

    run_command()


if __name__ == "__main__":
    main()
