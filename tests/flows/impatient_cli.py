"""The command line, with a `serve` that notices a lack of scheduled runs in seconds."""

if __name__ == "__main__":
    from flows.cli import main
    from flows.service import scheduler

    scheduler._IDLE_MARGIN_S = 3
    main()
