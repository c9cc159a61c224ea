"""The sources of one gather: which of their blocks have a seed, and what each has given."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress

from molsweep.running.reuse.cells import Amounts, Arrays
from molsweep.running.reuse.matching import Cube, Match, Points, obstacles
from molsweep.running.reuse.sources import Source
from molsweep.support.errors import InputError
from molsweep_store import DamageError, StoreError
from molsweep_store.blocks import RECORDS, BlockIO
from molsweep_store.errors import ReplacedError
from molsweep_store.geometry import Block, Shape
from molsweep_store.store import Watch


class Donor:
    """A source whose counts are of the sweep's kind."""

    def __init__(self, match: Match) -> None:
        self.match, self.store = match, match.theirs.store
        self.taken: Amounts = Counter()
        self.has_blocks = self.shares_points = False
        self.mishap = ""
        """Why it is read no further."""
        self._watch = Watch(self.store)

    def check(self) -> None:
        """Call it after a read, since another store may have taken the source's path."""
        self._watch.check()

    def decoded(self, block: Block) -> Arrays | None:
        io, arrays = self.store.block(block), None
        with suppress(DamageError):
            record = io.record()
            if record.extent in self.store.layout.history:  # or a run has grown it meanwhile
                arrays = io.salvage(record)
        self.check()
        return arrays

    def give_up(self, error: StoreError) -> None:
        replaced = "another store has taken its place, or it was removed"
        self.mishap = replaced if isinstance(error, ReplacedError) else str(error).rstrip(".")

    def remarks(self) -> list[str]:
        """Why it gave no more."""
        if self.mishap:
            return [self.mishap]
        if not self.shares_points:
            return [self.match.other_channels()]
        return [*self.match.remarks()] if self.has_blocks else ["it has no finished block"]


Offer = tuple[Donor, BlockIO]


class _Family:
    """Donors with the same points and blocks. A thousand parts take one look-up, as one does."""

    def __init__(self, first: Donor) -> None:
        self.points, self.geometry = first.match.points, first.store.layout.geometry
        self.members: list[Donor] = []
        self.holders: dict[str, list[Donor]] = defaultdict(list)

    def add(self, donor: Donor) -> None:
        for name in donor.store.files.children(RECORDS):
            self.holders[name].append(donor)
            donor.has_blocks = True
        self.members.append(donor)

    def offers(self, point: Shape, seeds: range) -> Iterator[Offer]:
        size = self.geometry.chunks[self.geometry.split]
        for number in range(seeds.start // size, max(seeds.stop - 1, 0) // size + 1):
            block = Block(point, number)
            for donor in self.holders.get(self.geometry.block_name(block), ()):
                yield donor, donor.store.block(block)


class Donors:
    def __init__(self, ours: Cube, sources: Iterable[Source]) -> None:
        self._ours, self._families = ours, dict[Hashable, _Family]()
        self.by_name: dict[str, Donor] = {}
        self.obstacles: dict[str, str] = {}
        """Why each of the other sources has nothing to give."""
        known_points: dict[str, Points] = {}
        for source in sources:
            try:
                self._enrol(source, known_points)
            except (InputError, StoreError) as error:
                self.obstacles[source.name] = str(error).rstrip(".")

    def _enrol(self, source: Source, known_points: dict[str, Points]) -> None:
        if source.store is None:
            return
        if found := obstacles(self._ours, source.store):
            self.obstacles[source.name] = "; ".join(found)
            return
        donor = Donor(Match(self._ours, source.store, known_points))
        kind = id(donor.match.points), source.store.layout.dims["seed"].chunk
        self._families.setdefault(kind, _Family(donor)).add(donor)
        self.by_name[source.name] = donor

    def offers(self, point: Shape, numbers: Iterable[int]) -> Iterator[tuple[Block, list[Offer]]]:
        """For these blocks of one of our points, the donors' blocks that have any of its seeds."""
        experiment, geometry = self._ours.experiment_at(point), self._ours.layout.geometry
        places = [(x, at) for x in self._families.values() for at in x.points.get(experiment, ())]
        for family, _ in places:
            for donor in () if family.members[0].shares_points else family.members:
                donor.shares_points = True
        for block in (Block(point, number) for number in numbers if places):
            seeds = geometry.span(block)
            if found := [offer for family, at in places for offer in family.offers(at, seeds)]:
                yield block, found
