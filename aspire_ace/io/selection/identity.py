"""Which of a run's picks each row of another program's table is.

No one column survives every program, so a row is known by the first of these that it has:

1. its image in the run's restored stack, unless that stack has been written again since;
2. its cryoSPARC uid;
3. the contrast and standard error that the run gave it, which RELION passes on;
4. its raw image, under ``rlnImageName`` or ``rlnImageOriginalName``;
5. its micrograph and coordinates.

Names are reused by other projects and by later jobs. So an image counts only if its path does not
lead to another file, and the row's micrograph, coordinates and defocus do not contradict it.
A table that was copied into the run's project leads to the run's stacks, whichever project it came
from. So a row with nothing but such a path in its favour is left out if any of its values differs.
"""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.selection.copies import chosen_copies
from aspire_ace.io.selection.finished_run import FinishedRun
from aspire_ace.io.selection.places import ROUNDING, rows_by_place, two_nearest
from aspire_ace.io.selection.reruns import RENUMBERED
from aspire_ace.io.selection.stacks import Match, RunImages, Stack, Verdict, is_restored
from aspire_ace.io.selection.traits import Traits, found_shifts, numbers, row_codes, same_names
from aspire_ace.io.stacks.paths import JOB, folders_around, recorded_roots
from aspire_ace.io.tables.columns import distinct_rows, look_up
from aspire_ace.io.tables.metadata import ImageLocations, Metadata

logger = logging.getLogger(__name__)

_RESULT_ROUNDING = 1.5e-6
# CTF refinement moves most defocus values by less than this many Å.
_DEFOCUS_DRIFT = 1500
# Programs round a defocus by less than this many Å.
_DEFOCUS_ROUNDING = 1
# cryoSPARC draws its uids from 64 bits. Smaller ones were counted, so other projects share them.
_LEAST_RANDOM_UID = 2**32
# Where no table has the micrographs' pixel size, the stacks may be binned this much.
_BINNING = 4
_PIXEL_SIZE_LABELS = ("_rlnMicrographPixelSize", "_rlnMicrographOriginalPixelSize")


def listed_picks(run: FinishedRun, chosen: Metadata) -> np.ndarray:
    """The mask of the run's picks that ``chosen`` lists. Its other rows get a warning."""
    search = _Search(run, chosen)
    if (restored := run.restored()) is not None:
        search.by_restored_image(restored)
    search.by_uid()
    search.by_results()
    search.by_raw_image()
    search.by_place()
    search.tell_of_unmatched()
    return search.mask()


def stacks_of(chosen: Metadata, written: list[bytes]) -> list[Stack]:
    """A table's stacks, looked for in its own project. The working folder may be another's."""
    folders = folders_around(chosen.path)
    raw_folders = _project_folders(chosen.path) if chosen.has("_aceFlag") else folders
    return [
        # A restored stack's path names its run wherever it has a folder.
        Stack.find(name, folders + [Path.cwd()] * (b"/" in name))
        if is_restored(name)
        else Stack.find(name, raw_folders)
        for name in written
    ]


def _project_folders(result: Path) -> list[Path]:
    return [*recorded_roots(result.parent), *folders_around(result)]


class _Search:
    """Each ``by_`` method finds the picks of some of the chosen rows that have none yet."""

    def __init__(self, run: FinishedRun, chosen: Metadata) -> None:
        self._run = run
        self._ours, self._theirs = Traits.of(run.table), Traits.of(chosen)
        self._raw = RunImages(self._ours.images, _project_folders(run.table.path))
        self._micrographs = self._theirs.micrographs_in(self._ours)
        self._stacks = stacks_of(chosen, self._theirs.images.stacks)
        #: Each chosen row's pick, or −1. Unless it is exact, it may be another copy of that pick.
        self._rows = np.full(len(chosen), -1)
        self._is_exact = np.zeros(len(chosen), bool)
        self._is_by_place = np.zeros(len(chosen), bool)
        self._has_other_results = np.zeros(len(chosen), bool)
        self._has_another_runs_results = np.zeros(len(chosen), bool)
        self._is_stale = np.zeros(len(chosen), bool)
        self._may_be_stale = np.zeros(len(chosen), bool)
        self._has_another_uid = np.zeros(len(chosen), bool)
        self._is_of_another_run = self._of_rows(
            [stack.run_folder() not in (None, run.folder.resolve()) for stack in self._stacks]
        )
        self._raw_matches = [self._raw.match(self._stacks, self._theirs.images)]
        if self._theirs.originals is not None:
            self._raw_matches.append(self._match_originals(self._theirs.originals))
        self._is_foreign = np.any([m.verdicts == Verdict.IMPOSTOR for m in self._raw_matches], 0)
        is_in_a_job = any(map(JOB.fullmatch, chosen.path.resolve().parts[-3:-1]))
        is_named = self._of_rows([stack.names_its_project() for stack in self._stacks])
        #: Whether a row's path can be trusted to start from the project that the row is of.
        self._is_at_home = is_in_a_job | is_named

    def by_restored_image(self, restored: Metadata) -> None:
        ours, theirs = Traits.of(restored), self._theirs
        # After an External job the paths start from the project's folder, which may have moved.
        names = [b"/".join(stack.split(b"/")[-1:]) for stack in ours.images.stacks]
        images = RunImages(replace(ours.images, stacks=names), [self._run.folder])
        rows, named, verdicts = images.match(self._stacks, theirs.images)
        is_named = named >= 0

        # A second run in the folder writes a stack of the same name, in which rows may differ.
        differs = (rows < 0) | self._is_foreign | self._is_elsewhere(rows)
        differs |= (abs(theirs.results - self._ours.results[rows]) > _RESULT_ROUNDING).any(axis=1)
        if ours.originals is not None and theirs.originals is not None:
            differs |= ~same_names(ours.originals, rows, theirs.originals)
        made, written = theirs.table.path.stat().st_mtime, restored.path.stat().st_mtime
        is_older = self._of_rows([min(made, s.linked_at()) < written for s in self._stacks])
        stack = theirs.images.stack
        self._is_stale = is_named & np.isin(stack, stack[differs | is_older])

        # Of several stacks with the name of ours, one that cannot be compared may be any run's.
        claims = np.bincount(named[distinct_rows(len(stack), stack)[0]] + 1)
        is_shared = claims[named + 1] > 1
        is_guess = verdicts != Verdict.SAME
        is_bare = np.isnan(theirs.results + 0 * self._ours.results[rows]).any(axis=1)
        is_bare &= self._lacks_coordinates(rows) & (theirs.originals is None)
        if self._run.summary.get(RENUMBERED):
            # A table can be saved long after its stack was read. A link or a copy shows when.
            is_undated = self._of_rows([not stack.is_link_or_copy() for stack in self._stacks])
            self._may_be_stale = is_named & is_bare & is_undated
        is_doubtful = self._is_stale | self._may_be_stale | (is_guess & is_shared)
        taken = self._take(rows, is_named & ~is_doubtful)
        self._is_exact |= taken
        self._warn_of_guesses(taken & is_guess & is_bare)

    def by_uid(self) -> None:
        ours, theirs = self._ours.table.uids(), self._theirs.table.uids()
        if ours is None or theirs is None:
            return
        rows, allowed = look_up(ours, theirs), ~self._is_foreign
        if self._theirs.table.suffix == ".cs":
            # The import of a restored stack makes new uids.
            allowed &= ~self._of_rows([is_restored(stack.written) for stack in self._stacks])
        self._has_another_uid = allowed & (rows < 0)
        is_counted = ours.max() < _LEAST_RANDOM_UID
        if is_counted:
            # Its image and place, where a row has them, say more than such a uid.
            allowed &= (self._raw_matches[0].rows < 0) & ~self._is_elsewhere(rows)
            allowed &= ~(self._defocus_change(rows) > _DEFOCUS_ROUNDING)
        taken = self._take(rows, allowed)
        _, codes, counts = np.unique(ours, return_inverse=True, return_counts=True)
        self._is_exact |= taken & (counts[codes[rows]] == 1)
        self._warn(
            is_counted & taken & self._lacks_coordinates(rows),
            "were matched by their uid alone. These uids are row numbers and not cryoSPARC's own, "
            "so check that the table is of this run's project.",
        )

    def by_results(self) -> None:
        ours, theirs = self._ours, self._theirs
        has_results = np.isfinite(theirs.results).all(axis=1)
        if not (has_results & (self._rows < 0)).any():
            return
        has_names = (self._micrographs >= 0).any()
        groups, their_groups = ours.micrographs * has_names, self._micrographs * has_names
        rows, nearest, second = two_nearest(groups, ours.results, their_groups, theirs.results)
        moved = np.linalg.norm(theirs.coordinates - ours.coordinates[rows], axis=1)
        is_known = (nearest <= _RESULT_ROUNDING) & ~(moved > 4 * self._reach() + ROUNDING)
        # A few agree by chance, and more where the micrograph does not narrow the choice.
        stack, share = theirs.images.stack, 0.01 if has_names else 0.9
        is_known &= (np.bincount(stack, is_known) > share * np.bincount(stack))[stack]
        # Different images can have the same results, as the invalid ones do.
        codes = row_codes(groups, ours.results)
        one_row_an_image = np.unique(self._raw.keys, return_index=True)[1]
        images = np.bincount(codes[one_row_an_image], minlength=len(codes))[codes]
        self._take(rows, is_known & (second > 2 * _RESULT_ROUNDING) & (images[rows] == 1))
        self._by_shift(groups, their_groups, is_known)

        others = has_results & ~is_known & (self._rows < 0)
        # Nothing shows whose raw images the originals of a lost restored stack are.
        is_lost = self._of_rows([is_restored(s.written) and s.path is None for s in self._stacks])
        self._is_of_another_run |= others & is_lost
        self._is_foreign |= others & is_lost
        self._has_other_results = others
        self._has_another_runs_results = others & (is_known.mean() > 0.01)

    def _by_shift(self, groups: np.ndarray, their_groups: np.ndarray, allowed: np.ndarray) -> None:
        """Repeated picks of one particle share their results, but each has its own shift."""
        if not (allowed & (self._rows < 0)).any():
            return
        ours, theirs = (
            np.column_stack([each.results, found_shifts(each.table)])
            for each in (self._ours, self._theirs)
        )
        rows, nearest, _ = two_nearest(groups, ours, their_groups, theirs)
        codes = row_codes(groups, ours)
        is_unique = np.bincount(codes)[codes[rows]] == 1
        self._take(rows, allowed & is_unique & (nearest <= 2 * _RESULT_ROUNDING))

    def by_raw_image(self) -> None:
        for rows, _, verdicts in self._raw_matches:
            # A pick that has our results is ours, even if it has been recentred.
            change = abs(self._theirs.results - self._ours.results[rows]).max(axis=1)
            allowed = ~self._is_foreign & (~self._is_elsewhere(rows) | (change <= _RESULT_ROUNDING))
            lacks_defocus = np.isnan(self._defocus_change(rows))
            is_bare = lacks_defocus & self._lacks_coordinates(rows)
            allowed &= ~(is_bare & self._is_suspect(rows, verdicts))
            is_unplaced = self._lacks_coordinates(rows) & ~(change <= _RESULT_ROUNDING)
            allowed &= ~self._is_a_namesake(rows, verdicts, allowed & is_unplaced)
            taken = self._take(rows, self._with_its_defocus(rows, allowed))
            is_guess = (verdicts == Verdict.GUESS) & lacks_defocus
            if self._theirs.originals is None:
                is_guess |= (verdicts == Verdict.NAMESAKE) & is_bare
            self._warn_of_guesses(taken & is_guess)

    def by_place(self) -> None:
        wanted = (self._rows < 0) & ~self._is_foreign & ~self._is_of_another_run
        if not wanted.any():
            return
        micrographs, places = np.where(wanted, self._micrographs, -1), self._theirs.coordinates
        rows, moved = rows_by_place(self._ours, micrographs, places, self._reach())
        self._is_by_place = self._take(rows, self._with_its_defocus(rows, wanted))
        self._warn(
            self._is_by_place & moved,
            "have new images and coordinates, as after re-extraction. Each was taken for the "
            "nearest pick on its micrograph.",
        )

    def tell_of_unmatched(self) -> None:
        unmatched, chosen = self._rows < 0, self._theirs.table
        if not unmatched.any():
            return
        row = int(np.argmax(unmatched))
        name = chosen.image_names()[row].decode(errors="replace")
        example = f"row {row + 1:,} is {name}, {self._cause(row)}"
        if unmatched.all():
            raise InputError(
                f"{chosen.path} lists no image of the run in {self._run.folder}, and no pick with "
                f"its uids or coordinates: {example}.\nGive the folder of the run that its "
                "particles came from, or choose among this run's."
            )
        self._warn(unmatched, f"were not found among the run's picks, and are left out: {example}.")

    def mask(self) -> np.ndarray:
        """``(n,)``, the run's rows that were found."""
        ours, theirs = self._ours.table, self._theirs.table
        by_image = np.where(self._is_exact | self._is_by_place, -1, self._rows)
        mask = chosen_copies(ours, self._raw.keys, theirs, by_image, may_take_all=True)
        if self._is_by_place.any():
            by_place = np.where(self._is_by_place, self._rows, -1)
            sites = row_codes(self._ours.micrographs, self._ours.coordinates)
            mask |= chosen_copies(ours, sites, theirs, by_place, may_take_all=False)
        mask[self._rows[self._is_exact]] = True
        return mask

    def _take(self, rows: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Give these picks to the allowed rows that have none, and return the mask of those."""
        taken = allowed & (rows >= 0) & (self._rows < 0)
        self._rows[taken] = rows[taken]
        return taken

    def _of_rows(self, of_stacks: list[bool]) -> np.ndarray:
        return np.array(of_stacks, bool)[self._theirs.images.stack]

    def _match_originals(self, originals: ImageLocations) -> Match:
        """The originals of restored images are in the project of the run that restored them."""
        runs = [stack.run_folder() for stack in self._stacks]
        plain, restored = stacks_of(self._theirs.table, originals.stacks), self._theirs.images.stack
        first, codes = distinct_rows(len(restored), restored, originals.stack)
        stacks = []
        for row in first:
            folder, stack = runs[restored[row]], plain[originals.stack[row]]
            stacks.append(Stack.find(stack.written, recorded_roots(folder)) if folder else stack)
        return self._raw.match(stacks, replace(originals, stack=codes))

    def _is_elsewhere(self, rows: np.ndarray) -> np.ndarray:
        """The mask of the chosen rows whose micrograph or coordinates are not those of ``rows``."""
        ours, theirs = self._ours, self._theirs
        far_x, far_y = (abs(theirs.coordinates - ours.coordinates[rows]) > ROUNDING).T
        named = rows >= 0
        # Converters between RELION and cryoSPARC flip y, and some exchange x and y.
        if far_y[named].sum() > 0.9 * named.sum() and not far_x[named].any():
            far_y = far_x
        far = far_x | far_y
        if theirs.table.suffix != ours.table.suffix:
            far &= ~(abs(theirs.coordinates[:, 1] - ours.coordinates[rows, 0]) <= ROUNDING)
        return far | ((self._micrographs >= 0) & (self._micrographs != ours.micrographs[rows]))

    def _lacks_coordinates(self, rows: np.ndarray) -> np.ndarray:
        return np.isnan(self._theirs.coordinates + self._ours.coordinates[rows]).any(axis=1)

    def _is_suspect(self, rows: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
        """The mask of the chosen rows whose raw image's name needs other evidence."""
        stack, is_seen = self._ours.images.stack[rows], verdicts == Verdict.SAME
        # The table reaches the run's stack by one path, so a namesake of that is another stack.
        is_second = (verdicts == Verdict.GUESS) & np.isin(stack, stack[is_seen & (rows >= 0)])
        # An import or an expansion renews all uids of a stack, and not just some.
        theirs = self._theirs.images.stack
        is_mixed = np.isin(theirs, theirs[self._is_exact])
        return is_second | (self._has_another_uid & is_mixed)

    def _is_a_namesake(
        self, rows: np.ndarray, verdicts: np.ndarray, unplaced: np.ndarray
    ) -> np.ndarray:
        """Of the chosen rows that neither coordinates nor results confirm, those of other picks."""
        unplaced = unplaced & (rows >= 0) & (self._rows < 0)
        change = np.where(unplaced, self._defocus_change(rows), np.nan)
        same, changed = change <= _DEFOCUS_ROUNDING, change > _DEFOCUS_ROUNDING
        # Among similar values, about one is equal by chance for each hundred that are this near.
        if 10 * same.sum() <= np.sum(changed & (change < 100 * _DEFOCUS_ROUNDING)):
            same, changed = np.zeros_like(same), changed | same
        differs = changed | (~same & (self._has_another_uid | self._has_other_results))
        # A later job of the run's own project may renew values, but then those of every row.
        is_renewed = (verdicts == Verdict.SAME) & self._is_at_home & ~same.any()
        return unplaced & differs & ~is_renewed

    def _defocus_change(self, rows: np.ndarray) -> np.ndarray:
        """``(n,)`` in Å, or NaN where a table has no defocus."""
        return abs(self._theirs.defocus - self._ours.defocus[rows]).max(axis=1)

    def _with_its_defocus(self, rows: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """``allowed``, less the rows whose defocus or results show them to be other particles."""
        change = self._defocus_change(rows)
        changed = allowed & (rows >= 0) & (self._rows < 0) & (change > _DEFOCUS_ROUNDING)
        # CTF refinement changes nearly all values a little. Another project's differ at random.
        if np.sum(change[changed] < _DEFOCUS_DRIFT) < 0.8 * changed.sum():
            allowed = allowed & ~changed
        return allowed & (~self._has_another_runs_results | (change <= _DEFOCUS_ROUNDING))

    def _reach(self) -> float:
        """How far recentring can move a pick: its radius, in pixels of the micrograph."""
        tables, summary = (self._ours.table, self._theirs.table), self._run.summary
        sizes = np.concatenate([numbers(table, *_PIXEL_SIZE_LABELS)[0] for table in tables])
        stated = sizes[sizes > 0]
        pixel_size = stated.max() if stated.size else summary["input"]["pixel_size"] / _BINNING
        return float((summary.get("diameter") or 0) / 2 / pixel_size)

    def _warn(self, rows: np.ndarray, words: str) -> None:
        """Say something of the chosen rows in a mask, if there are any."""
        if rows.any():
            logger.warning("%s rows of %s %s", f"{rows.sum():,}", self._theirs.table.path, words)

    def _warn_of_guesses(self, guessed: np.ndarray) -> None:
        stack = self._stacks[self._theirs.images.stack[np.argmax(guessed)]]
        name = stack.written.decode(errors="replace")
        self._warn(
            guessed,
            f"were matched by the name of their stack alone, since {name} "
            "could not be compared with this run's. Check that it is this run's.",
        )

    def _cause(self, row: int) -> str:
        """Why a row has no pick, as a clause."""
        if self._is_of_another_run[row]:
            return "which another run restored"
        if self._is_foreign[row]:
            return "from another stack of the same name"
        if self._is_stale[row]:
            return "which seems to be of an earlier run in that folder, by its values or its date"
        if self._may_be_stale[row]:
            return (
                "which may have been another pick in an earlier run in that folder, and has no "
                "rlnImageOriginalName to tell"
            )
        if any(match.rows[row] >= 0 for match in self._raw_matches):
            return "whose stack, uid, place, defocus or contrast is not that pick's"
        if self._micrographs[row] >= 0 and np.isfinite(self._theirs.coordinates[row]).all():
            return "which is not clearly at the place of any one pick"
        return "whose stack is not known to be one of the run's"
