"""A process that the leader starts on its own node, for each further device."""

import json
import os
import sys
import threading


def _end_with_the_leader() -> None:
    os.read(0, 1)  # the leader never writes, and its end of the pipe closes when it dies
    os._exit(1)


def main() -> None:
    threading.Thread(target=_end_with_the_leader, daemon=True).start()
    hardware, seat, sys.path[:] = json.loads(sys.argv[1])

    from covidnet.pipeline.hardware import Hardware
    from covidnet.pipeline.neural.launch import Seat
    from covidnet.pipeline.neural.team import Team

    with Team.gathered(Hardware(**hardware), Seat(**seat)) as team:
        team.follow()


if __name__ == "__main__":
    main()
