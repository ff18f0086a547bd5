"""Runs one job for atamaraw, in the current folder."""

import traceback

from channel import Channel


def run(channel: Channel) -> object:
    # PyTorch is slow to import, and the channel must already be watching for our parent's end.
    import attribution
    import contrastive
    import forecast
    import supervised
    import training

    jobs = {
        "attack": supervised.run,
        "attribution": attribution.run,
        "forecast": forecast.run,
        "holmes": contrastive.run,
    }
    request = channel.receive()
    session = training.Session.start(channel, request)
    return jobs[request["job"]](session, request["settings"])


def main() -> None:
    channel = Channel()
    try:
        result = run(channel)
    except Exception as error:
        traceback.print_exc()
        channel.fail(f"{type(error).__name__}: {error}")
    channel.finish(result)


if __name__ == "__main__":
    main()
