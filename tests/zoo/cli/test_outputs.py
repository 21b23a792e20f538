import pandas as pd

from zoo.cli.outputs import safe_names, write_csv


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    index = pd.MultiIndex.from_tuples([("=1+1", "a"), ("b", " @c")], names=["+series", "model"])
    write_csv(pd.DataFrame({"-x": [-1.5, 2.0], "note": ["ok;=2", "1-2"]}, index), tmp_path / "table.csv")
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == ["'+series,model,'-x,note", "'=1+1,a,-1.5,ok;'=2", "b,' @c,2.0,1-2"]


def test_names_stay_inside_the_folder_and_apart():
    names = ["../up", "Close/Last", "close last", "..", "NUL", "終値", "x" * 300]
    assert safe_names(names) == ["up", "Close-Last", "close-last-2", "series", "NUL-series", "終値", "x" * 50]
