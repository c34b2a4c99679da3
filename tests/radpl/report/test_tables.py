from radpl.evaluation.results import ExperimentInfo, Result, Results
from radpl.report.tables import ranks_table, tables


def rows(method, accuracies):
    return [
        Result(
            experiment="pie_20",
            method=method,
            split=split,
            accuracy=value,
            error=None if value else "boom",
            n_train=1000,
            n_test=1000,
        )
        for split, value in enumerate(accuracies)
    ]


def test_ranks_count_each_data_set_once_and_leave_no_winner_out():
    def results(name, dataset, **accuracies):
        found = [Result(experiment=name, method=key, split=0, accuracy=value) for key, value in accuracies.items()]
        settings, titles = [ExperimentInfo(name=name, dataset=dataset)], {key: key.upper() for key in accuracies}
        return Results(name=name, kind="experiment", title=name, settings=settings, titles=titles, rows=found)

    faces = [results("few", "faces", a=0.5, b=0.6, c=0.9), results("many", "faces", a=0.7, b=0.7)]
    table = ranks_table([*faces, results("birds", "birds", a=0.9, b=0.1), results("more", "birds", b=1.0)])
    assert table.header == ["Method", "Mean rank", "birds", "faces"]
    assert table.rows == [["C", "1.00", "", "1.00"], ["A", "1.62", "1.00", "2.25"], ["B", "1.88", "2.00", "1.75"]]
    assert ranks_table(faces) is None


def test_recognition_table_pairs_splits_and_shows_published_failed_and_unmeasured():
    results = Results(
        name="t",
        kind="recognition",
        title="T",
        published="VI",
        settings=[ExperimentInfo(name="pie_20", description="Data."), ExperimentInfo(name="pie")],
        titles={"radpl": "RA-DPL", "dpl": "DPL", "src": "SRC"},
        rows=rows("radpl", [0.9, 0.8, 0.7]) + rows("dpl", [0.91, 0.83]) + rows("src", [None, 0.5]),
    )
    measured, waiting = tables(results)
    exported, leads = measured.exports()
    assert leads.rows == [["RA-DPL", "", ""], ["DPL", "+2.00", "[-10.71, +14.71]"], ["SRC", "-30.00", ""]]
    assert exported.rows == [
        ["RA-DPL", "80.00 ± 10.00", "90.00", "3", "91.90", "", "", "", ""],
        ["DPL", "87.00 ± 5.66", "91.00", "2", "86.50", "+2.00", "0.454", "2", "0"],
        ["SRC", "50.00 (1 failed)", "50.00", "2", "77.40", "-30.00", "", "0", "1"],
    ]
    assert measured.notes == ["Data.", "SRC failed: boom"]
    assert ["RA-DPL", "not measured", "94.20"] in waiting.rows


def test_convergence_table_counts_the_rises_of_each_split_and_names_failures():
    curves = [[100, 20, 2, 0], [100, 40, 0, 2]]  # their mean hides the rise
    found = [
        Result(experiment="orl", method="radpl", split=split, accuracy=0.5, objective=curve)
        for split, curve in enumerate(curves)
    ]
    found.append(Result(experiment="orl", method="nn", split=0, accuracy=0.25))
    found.append(Result(experiment="orl", method="src", split=0, error="boom"))
    titles = {"radpl": "RA-DPL", "nn": "NN", "src": "SRC"}
    (table,) = tables(Results(name="c", kind="convergence", title="C", settings=[], titles=titles, rows=found))
    assert table.rows == [
        ["orl", "RA-DPL", "2", "4", "1", "3", "50.00 ± 0.00"],
        ["orl", "NN", "1", "", "", "", "25.00"],
        ["orl", "SRC", "1", "", "", "", "failed"],
    ]
    assert table.notes[-1] == "SRC failed: boom"
