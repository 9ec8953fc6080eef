"""What the verdict may claim. Real stations' expected answers follow from their known faults and scores."""

from datetime import UTC, date, datetime

import pytest

from schemas.channels import PUBLISHED_MODELS
from schemas.flags import Flag
from tests.report.pages import PLANE, answers_of, simulated_station, tasks_of
from tests.stations import make_station, save_frame
from tiltcore import load_station, stages
from tiltcore.report.contents import Intake
from tiltcore.report.figures import Figures, Period
from tiltcore.report.findings import Finding, shown_findings
from tiltcore.report.verdicts import best_verdict, data_verdict, limit_verdict
from tiltcore.store import Sums
from tiltcore.store.report import FileCounts


def test_a_sound_year_passes_with_its_faults_named(real_station):
    data, limit, best = answers_of(real_station("albuquerque"))
    assert "dead sensor" in data[1]
    assert (limit[0], "1.4 % on south35" in limit[1]) == ("Yes", True)
    assert "slightly worse than Perez: 2.9 % against 2.6 %" in best[1]


def test_on_walls_the_coupled_model_is_said_to_fail_and_to_be_worse_than_perez(real_station):
    data, limit, best = answers_of(folder := real_station("golden"))
    assert (data[0], limit[0], best[0]) == ("It is incomplete", "Only on 1 of 5 planes", "perez")
    assert "is worse than Perez on north90, east90, south90 and west90" in best[1]
    assert sum(task.startswith("Model error") for task in tasks_of(folder)) == 1
    assert any('model = "perez"' in task for task in tasks_of(folder))
    assert any("rests on estimated weather" in task for task in tasks_of(folder))


def test_one_good_day_settles_nothing(real_station):
    data, limit, best = answers_of(real_station("madrid"))
    assert (data[0], limit[0], best[0]) == ("No", "Too little to tell", "perez, so far")
    assert "The scores leave out" in limit[1]


def test_estimated_components_are_owned_up_to(real_station):
    data, limit, _ = answers_of(real_station("golden-global-only"))
    assert data[0] == "No fault found"
    assert "estimated from global" in limit[1]


def test_without_a_tilted_sensor_no_model_is_judged(real_station):
    _, limit, best = answers_of(real_station("lyngby"))
    assert (limit[0], best[0]) == ("No tilted sensor", "Not known")


def test_a_wrong_clock_is_the_first_task_and_puts_the_advice_in_doubt(tmp_path):
    folder, frame = simulated_station(tmp_path, "2023-03-01", 20)
    save_frame(folder, "a.csv", frame.shift(freq="1h"))
    stages.run(folder, today=date(2023, 3, 21))
    assert answers_of(folder)[0][0] == "No"
    assert tasks_of(folder)[0].startswith("Wrong clock")
    assert "may change this advice" in tasks_of(folder)[-1]


def test_a_sensor_that_logs_fill_values_is_missing_and_not_unsound(tmp_path):
    folder, frame = simulated_station(tmp_path, "2023-03-01", 20)
    frame.loc[:"2023-03-14", "poa"] = -9999
    save_frame(folder, "a.csv", frame)
    stages.run(folder, today=date(2023, 3, 21))
    words, reasons = answers_of(folder)[0]
    assert (words, "readings of poa cover" in reasons) == ("It is incomplete", True)


def test_the_index_keeps_room_for_a_rare_finding_among_many_gaps():
    findings = [*[finding("gap", 1)] * 40, drift := finding("drift", 9)]
    assert shown_findings(findings, is_index=True)[-1] == drift


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    return load_station(make_station(tmp_path_factory.mktemp("verdict"), more=PLANE))


def model_rows(days, errors_pct):
    hours = 10 * days
    errors_mw = {model: round(1000 * (errors_pct or {}).get(model, 4)) for model in PUBLISHED_MODELS if days}
    return [
        ["poa", model, hours, hours * 100_000, hours * error, hours * error**2, days, hours * error]
        for model, error in errors_mw.items()
    ]


def period_of(
    station,
    days=100,
    covered_pct=100,
    flagged_pct=0,
    tested=True,
    scored_pct=100,
    errors_pct=None,
    sound=None,
):
    """Ten hours a day of 100 W/m². A model is high by its figure in `errors_pct` in every hour, or else by 4 %.

    `sound` has the days and the errors that are left without the faulty hours.
    """
    passed = int(Flag.CLOSURE_TESTED) * tested
    channels = ("ghi", "dni", "dhi", "poa")
    shares_pct = {passed: 100 - flagged_pct, int(Flag.RARE): flagged_pct}
    sums = {
        "coverage": [[name, covered_pct, 100, days] for name in channels],
        "flags": [[name, flags, pct, pct, pct] for name in channels for flags, pct in shares_pct.items()],
        "sky": [[days, 100, 0]],
        "scored": [["poa", scored_pct, scored_pct, 0]],
        "models": model_rows(days, errors_pct),
        "sound models": model_rows(*(sound or (days, errors_pct))),
    }
    return Period(station, 0, days - 1, Sums([sums]), is_whole=True)


def figures_of(period, recent_pct):
    return Figures("coupled", period, {}, period.chart_days, {}, {}, {"poa": recent_pct})


def finding(kind, days, is_open=False, channel="poa"):
    moment = datetime(1970, 1, 1, tzinfo=UTC)
    return Finding(kind, kind, [channel], range(days), moment, moment, is_open)


@pytest.mark.parametrize(
    ("figures", "findings", "checks", "words"),
    [
        ({}, [], "all", "Yes"),
        ({}, [finding("dead", 2), finding("gap", 3)], "all", "Yes, except on 3 days"),
        ({}, [finding("stale", 1, True), finding("model-error", 90, True)], "all", "Yes"),
        ({}, [finding("snow", 90, True, "snow_depth")], "all", "Yes"),
        ({}, [finding("drift", 6)], "all", "Only in part"),
        ({}, [finding("drift", 50)], "all", "No"),
        ({}, [finding("dead", 1, True)], "all", "Not lately"),
        ({}, [finding("gap", 1, True)], "all", "It is incomplete"),
        ({"sound": (96, {})}, [finding("shade", 100, True)], "all", "Mostly"),
        ({"sound": (94, {})}, [finding("shade", 100, True)], "all", "Only in part"),
        ({}, [finding("frost", 100)], "all", "Mostly"),
        ({"covered_pct": 89}, [], "all", "It is incomplete"),
        ({"flagged_pct": 11}, [], "all", "Only in part"),
        ({"flagged_pct": 51}, [], "all", "No"),
        ({"days": 6}, [], "all", "Too little to tell"),
        ({"tested": False}, [], "all", "No fault found"),
        ({}, [], "some", "No fault found"),
        ({}, [finding("dead", 1)], "some", "No open fault"),
        ({}, [], "pending", "Not yet checked"),
    ],
)
def test_is_the_data_sound(station, figures, findings, checks, words):
    answer = data_verdict(period_of(station, **figures), findings, checks, None)
    assert (answer.words, answer.state == "good") == (words, words.startswith("Yes"))


@pytest.mark.parametrize(
    ("rejected", "held", "words"),
    [(1, {}, "Yes"), (2, {}, "It is incomplete"), (0, {"a": "b"}, "It is incomplete")],
)
def test_lost_rows_make_the_data_incomplete(station, rejected, held, words):
    assert (
        data_verdict(period_of(station), [], "all", Intake(FileCounts(1, 100, rejected, 0), held, [])).words
        == words
    )


@pytest.mark.parametrize(
    ("figures", "recent_pct", "findings", "words", "reason"),
    [
        ({"errors_pct": {"coupled": 5}}, 4, [], "Yes", "5.0 % on poa"),
        ({"errors_pct": {"coupled": 5.01}}, 4, [], "No", "5.01 % on poa"),
        ({"days": 6}, 4, [], "Too little to tell", "60 hours on 6 days"),
        ({"days": 6, "errors_pct": {"coupled": 30}}, 4, [], "Too little to tell", "30.0 %"),
        ({}, 8, [], "Not in the latest 30 days", "latest 30 days it missed by 8.0 %"),
        ({"scored_pct": 60}, 4, [], "Yes, on the part scored", "leave out 40 %"),
        ({}, 4, [finding("model-error", 30)], "Yes, overall", "over the limit"),
        (
            {"errors_pct": {"coupled": 9}, "sound": (70, {})},
            4,
            [],
            "Yes, without the faults",
            "spoils: 4.0 %",
        ),
        ({"sound": (70, {"coupled": 6})}, 4, [], "No", "spoils: 6.0 %"),
        ({"sound": (6, {})}, 4, [], "Faults hide the answer", "Too few hours are free of faults"),
    ],
)
def test_is_the_model_within_its_limit(station, figures, recent_pct, findings, words, reason):
    period = period_of(station, **figures)
    answer = limit_verdict(station, "coupled", figures_of(period, recent_pct), period, findings)
    assert answer.words == words
    assert reason in " ".join(" ".join(answer.reasons).split())


@pytest.mark.parametrize(
    ("errors_pct", "words", "reason"),
    [
        ({"coupled": 2}, "coupled", "no worse than Perez"),
        ({"hay": 3.9}, "hay, narrowly", "Nearly as good"),
        ({"perez": 3.5}, "perez", "is slightly worse than Perez: 4.0 % against 3.5 %"),
        ({"perez": 3}, "perez", "is worse than Perez: 4.0 % against 3.0 %"),
    ],
)
def test_which_model_fits_best(station, errors_pct, words, reason):
    period = period_of(station, errors_pct=errors_pct)
    answer = best_verdict("coupled", period)
    assert answer.words == words
    assert reason in " ".join(" ".join(answer.reasons).split())


@pytest.mark.parametrize(
    ("sound", "words"),
    [((50, {"perez": 2}), "Perhaps hay"), ((0, {}), "Perhaps hay"), ((50, {"hay": 3}), "hay")],
)
def test_the_best_model_is_in_doubt_if_it_may_owe_its_place_to_faulty_hours(station, sound, words):
    assert best_verdict("coupled", period_of(station, errors_pct={"hay": 2}, sound=sound)).words == words
