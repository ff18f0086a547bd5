"""Trains one attacker's network for atamaraw, in the current folder."""

import traceback

from channel import Channel


def main() -> None:
    channel = Channel()
    try:
        # PyTorch is slow to import, and the channel must already be watching for our parent's end.
        import supervised
        import training

        request = channel.receive()
        guesses = supervised.run(training.Session.start(channel, request), request["settings"])
    except Exception as error:
        traceback.print_exc()
        channel.fail(f"{type(error).__name__}: {error}")
    channel.finish(guesses)


if __name__ == "__main__":
    main()
