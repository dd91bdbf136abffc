"""Tells Lightning of a team that already stands, so that it starts no processes and handles no SLURM signals."""

from lightning.fabric.plugins.environments import ClusterEnvironment

from covidnet.pipeline.neural.team import Team


class TeamEnvironment(ClusterEnvironment):
    def __init__(self, team: Team) -> None:
        self.team = team

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return "127.0.0.1"  # unused: the process group is made before Lightning looks

    @property
    def main_port(self) -> int:
        return 0

    @staticmethod
    def detect() -> bool:
        return False

    def world_size(self) -> int:
        return self.team.size

    def global_rank(self) -> int:
        return self.team.rank

    def local_rank(self) -> int:
        return self.team.local_rank

    def node_rank(self) -> int:
        return self.team.rank // len(self.team.hardware.devices)

    def set_world_size(self, size: int) -> None:
        """The team's size is settled."""

    def set_global_rank(self, rank: int) -> None:
        """So is the rank."""
