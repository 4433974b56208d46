import math
from types import SimpleNamespace

import pytest

from prediction.admission.account import Account
from prediction.admission.candidate import Candidate
from prediction.admission.gate import SITE, Gate
from prediction.admission.ledger import Ledger
from prediction.admission.window import Window

SIZE = 1000


def client(advance=math.inf, scope="ann"):
    return SimpleNamespace(accounts=(Account(advance),), scopes=(scope,))


class Scene:
    def __init__(self, window=math.inf, overfetch=0.5):
        self.gate, self.ledger, self.now = Gate(overfetch), Ledger(), 1000.0
        self.gate.window.bytes = window

    def propose(self, values, who=None, patience=1.0, **kind):
        """`values` is by name."""
        who, entry_at = who or client(), self.ledger.cache.entry_at
        candidates = [
            Candidate(who, self.ledger, entry_at(name, self.now), 0, SIZE, value, patience, name, **kind)
            for name, value in values.items()
        ]
        self.gate.propose(candidates, self.now)

    def release(self):
        self.sent = self.gate.release(self.now)
        return "".join(each.subject for each in self.sent)

    def end(self, seconds=0.08):
        self.now += seconds
        for each in self.sent:
            self.gate.on_prefetch(each, SIZE, seconds, seconds, self.now)


def test_the_likeliest_go_first_and_the_least_likely_run_out_of_time():
    scene = Scene(window=2 * SIZE)
    scene.propose({"a": 1, "b": 9, "c": 5, "d": 2})
    assert scene.release() == "bc"
    scene.end(1.5)
    assert (scene.release(), scene.gate.shed) == ("", 2)


def test_nothing_is_fetched_twice_unless_it_failed():
    scene = Scene()
    scene.propose({"a": 9})
    scene.propose({"a": 8}, client(scope="bob"))
    assert scene.release() == "a"
    (first,) = scene.sent
    scene.now += 60
    scene.gate.on_failure(first, scene.now, is_excused=False)
    scene.propose({"a": 9})
    assert scene.release() == "a"
    scene.propose({"a": 9})
    assert scene.release() == ""


@pytest.mark.parametrize(("scope", "sent"), [("ann", "b"), (SITE, "")])
def test_a_pause_holds_for_what_was_already_waiting(scope, sent):
    scene = Scene()
    scene.propose({"a": 9})
    scene.propose({"b": 8}, client(scope="bob"))
    scene.gate.pause(scope, scene.now + 5)
    assert scene.release() == sent


def test_a_client_is_paid_back_for_what_is_used():
    scene, ann = Scene(), client(2 * SIZE)
    scene.propose({"a": 9, "b": 8, "c": 7}, ann)
    assert scene.release() == "ab"
    scene.end()
    scene.gate.on_replies(scene.ledger, scene.sent[0].entry, {0: SIZE}, hit=True, fetched=0)
    scene.propose({"c": 9, "d": 8}, ann)
    assert scene.release() == "c"


def test_with_no_overfetch_nothing_doubtful_is_fetched():
    scene = Scene(overfetch=0)
    scene.propose({"a": 9})
    assert scene.release() == ""


@pytest.mark.parametrize("step", [-3600, 3600])
def test_a_step_of_the_machines_clock_stops_nothing(step):
    scene = Scene(window=SIZE)
    scene.gate.cap.bytes_per_second = 20 * SIZE
    for name in "abcd":
        scene.now += step if name == "c" else 0
        scene.propose({name: 9})
        assert scene.release() == name
        scene.end()


def serve(scene, name, fetched=0):
    entry = scene.ledger.cache.entry_at(name, scene.now)
    scene.gate.on_replies(scene.ledger, entry, {0: SIZE}, hit=not fetched, fetched=fetched)


def test_only_what_the_origin_had_to_send_earns_waste():
    scene = Scene()
    serve(scene, "a", fetched=SIZE)
    for _ in range(100):
        serve(scene, "a")
    assert scene.gate.budget.affords(SIZE / 2)
    assert not scene.gate.budget.affords(SIZE)


def test_a_prefetch_that_a_much_later_viewer_uses_was_no_waste():
    scene = Scene()
    scene.gate.budget.expect(100 * SIZE)
    scene.propose({"a": 99})
    scene.release()
    scene.end()
    scene.now += 60
    scene.ledger.give_up_on_unused(scene.now, 100)
    price = scene.gate.budget.price
    assert not scene.gate.budget.affords(0)
    serve(scene, "a")
    assert scene.gate.budget.affords(SIZE / 2)
    assert scene.gate.budget.price < price


def test_a_shorter_pause_does_not_end_a_longer_one():
    scene = Scene()
    for seconds in (60, 1):
        scene.gate.pause("ann", scene.now + seconds)
    for wait, sent in ((59, ""), (1, "a")):
        scene.now += wait
        scene.propose({"a": 9})
        assert scene.release() == sent


def test_what_had_to_wait_for_room_cannot_also_wait_for_a_worker():
    scene = Scene(window=SIZE)
    scene.propose({"a": 9, "b": 8})
    assert (scene.release(), scene.sent[0].is_pressing) == ("a", False)
    scene.end()
    assert (scene.release(), scene.sent[0].is_pressing) == ("b", True)


def test_what_reached_the_cache_while_it_waited_is_not_fetched():
    scene = Scene()
    scene.propose({"a": 9, "b": 8})
    scene.ledger.cache.entry_at("a", scene.now).held = 1
    assert scene.release() == "b"


def test_a_long_shot_is_paid_for_out_of_what_viewers_have_earned():
    scene = Scene()
    for names, sent in (("", ""), ("xy", "a")):
        for name in names:
            serve(scene, name, fetched=SIZE)
        scene.propose({"a": 99, "b": 98}, is_long_shot=True)
        assert scene.release() == sent


@pytest.mark.parametrize(("missed", "sent"), [(0, "a"), (SIZE, "")])
def test_prefetches_and_misses_share_the_cap(missed, sent):
    scene = Scene()
    scene.gate.cap.bytes_per_second = SIZE
    scene.gate.on_other_traffic(missed)
    scene.propose({"a": 9, "b": 8}, patience=0.5)
    assert scene.release() == sent
    scene.end(0.6)
    assert scene.release() == ""
    scene.now += 0.4
    scene.propose({"c": 9})
    assert scene.release() == "c"


def test_a_failed_prefetch_is_not_repeated_once_a_viewer_has_asked_for_the_object():
    scene = Scene()
    scene.propose({"a": 9})
    scene.release()
    (failed,) = scene.sent
    failed.entry.asked = 1
    scene.gate.on_failure(failed, scene.now, is_excused=True)
    scene.propose({"a": 9})
    assert scene.release() == ""


@pytest.mark.parametrize(("is_excused", "balance", "failures"), [(True, 2 * SIZE, 0), (False, SIZE, 1)])
def test_a_failure_counts_and_stays_charged_unless_it_is_excused(is_excused, balance, failures):
    scene, ann = Scene(), client(2 * SIZE)
    scene.propose({"a": 9}, ann)
    scene.release()
    scene.gate.on_failure(scene.sent[0], scene.now, is_excused=is_excused)
    assert (ann.accounts[0].balance, scene.ledger.counters.prefetches_failed) == (balance, failures)


def test_an_object_far_larger_than_expected_is_its_clients_debt_and_not_everyones():
    scene, ann = Scene(), client(2 * SIZE)
    for number in range(20):
        serve(scene, number, fetched=SIZE)
    scene.propose({"a": 9}, ann)
    scene.release()
    scene.gate.on_prefetch(scene.sent[0], 100 * SIZE, 0.08, 0.08, scene.now)
    scene.propose({"b": 9}, ann)
    scene.propose({"c": 9}, client(scope="bob"), is_long_shot=True)
    assert scene.release() == "c"


def test_a_prefetch_that_never_ends_gives_up_its_room():
    scene = Scene(window=SIZE)
    scene.propose({"a": 9, "b": 8}, patience=10)
    for wait, sent in ((0, "a"), (1.5, ""), (1, "b")):
        scene.now += wait
        assert scene.release() == sent


NOBODY = SimpleNamespace(accounts=(), scopes=("warm",))


def test_spare_candidates_wait_for_viewers_and_take_none_of_their_room():
    scene = Scene(window=SIZE)
    scene.propose({"w": 0}, NOBODY, is_spare=True)
    scene.propose({"a": 9, "b": 8})
    assert scene.release() == "a"
    scene.end()
    assert scene.release() == "bw"
    scene.gate.on_prefetch(scene.sent[0], SIZE, 0.08, 0.08, scene.now)
    scene.propose({"c": 9})
    assert scene.release() == "c"


def test_spare_candidates_leave_the_budget_the_price_and_the_counts_alone():
    scene = Scene(overfetch=0.0)
    scene.gate.budget.expect(SIZE)
    scene.propose({"w": 0, "x": 0}, NOBODY, is_spare=True)
    assert scene.release() == "wx"
    scene.end()
    scene.ledger.give_up_on_unused(scene.now + 60, 100)
    assert scene.gate.budget.affords(0)
    assert not scene.gate.budget.affords(1)
    assert scene.gate.price == math.inf
    assert scene.ledger.counters == Ledger().counters


def test_spare_candidates_keep_to_the_cap_and_to_pauses_and_no_viewer_waits_for_their_debt():
    scene = Scene()
    scene.gate.cap.bytes_per_second = SIZE / 3
    scene.propose({"w": 0, "x": 0, "y": 0}, NOBODY, patience=60, is_spare=True)
    assert scene.release() == "w"
    scene.end()
    scene.propose({"a": 9})
    assert scene.release() == "a"
    scene.end(5.5)
    assert scene.release() == ""
    scene.now += 0.5
    assert scene.release() == "x"
    scene.gate.pause(SITE, scene.now + 20)
    scene.end(10)
    assert (scene.release(), scene.gate.shed) == ("", 0)


def test_spare_room_shrinks_at_a_queue_that_viewers_prefetches_bear():
    viewers = Window()
    spare, first = Window(yields_to=viewers), viewers.bytes
    for _ in range(100):
        viewers.note(SIZE, 0.08, 0.0, 0.0, 1.0, 0.0)
    for window in (viewers, spare):
        window.note(SIZE, 0.095, 0.0, first, 1.0, 0.0)
    assert spare.bytes < first < viewers.bytes
