"""Files as people save them give what a clean file gives, or a message that names the cause."""

import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from files import DEMAND, LINKS, NET, STUDY, TRIPS, assert_sample, tables, trips_of, write

import jaxnet as jn

ANY_TEXT = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "stray spaces": lambda text: text.replace("\n", "  \n "),
    "no last line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
}
DATA = ANY_TEXT | {
    "upper case": str.upper,
    "title": lambda text: "Morning peak, as exported\n\n" + text,
}
CSV = DATA | {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons and decimal points": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " , "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "rows of commas": lambda text: text.replace("\n", ",,\n,,,\n"),
    "ids as 12.0": lambda text: re.sub(r"(?m)^(\d),(\d),", r"\1.0,\2.0,", text),
    "thousands": lambda text: re.sub(r"(\d)(\d{3}(\.5)?)", r'"\1,\2"', text),
    "comments": lambda text: text + "# checked in May\n",
    "a pandas index": lambda text: "," + text.rstrip().replace("\n", "\n7,"),
}


@pytest.mark.parametrize("form", CSV)
def test_csv(tmp_path, form):
    assert_sample(jn.load(tables(tmp_path, CSV[form](LINKS), CSV[form](TRIPS))))


TNTP = DATA | {
    "spaces for tabs": lambda text: text.replace("\t", " "),
    "decimal commas": lambda text: text.replace(".", ","),
    "no semicolons": lambda text: text.replace(";", ""),
    "no header": lambda text: re.sub("~.*", "", text),
}


@pytest.mark.parametrize("form", TNTP)
def test_tntp(tmp_path, form):
    write(tmp_path, a_net_tntp=TNTP[form](NET), a_trips_tntp=TNTP[form](DEMAND))
    assert_sample(jn.load(tmp_path))


STUDIES = ANY_TEXT | {
    "upper-case keys": lambda text: text.replace("network]", "Network]").replace("s =", "S ="),
    "Windows paths": lambda text: text.replace('"links.csv"', "'.\\links.csv'"),
}


@pytest.mark.parametrize("form", STUDIES)
def test_study_file(tmp_path, form):
    assert_sample(jn.load(tables(tmp_path, peak_toml=STUDIES[form](STUDY)) / "peak.toml"))


@pytest.mark.parametrize(
    "header",
    [
        "ID,A_NODE,B_NODE,FFTT,CAP,Alpha,Beta",
        "link_id,init_node,term_node,Free Flow Time (min),Capacity [veh/h],B,Power",
        "LinkID,from_node_id,to_node_id,t0,capacity,bpr_alpha,bpr_beta",
        "link,A,B,time,capacity,alpha,beta",
    ],
)
def test_common_column_names(tmp_path, header):
    links = header + LINKS[LINKS.index("\n") :]
    trips = TRIPS.replace("origin,destination,trips", "O_Zone_ID,Dest,Volume")
    assert_sample(jn.load(tables(tmp_path, links, trips)))


def test_legacy_code_page_is_guessed_aloud_or_named(tmp_path):
    links = "from,to,free_flow_time,capacity\nŁódź,Köln,1,1\n".encode("cp1250")
    tables(tmp_path, links, "origin,destination,trips\nŁódź,Köln,5\n")
    assert trips_of(jn.load(tmp_path, encoding="cp1250")) == {("Łódź", "Köln"): 5}
    tables(tmp_path, (LINKS + "# Größe\n").encode("cp1252"))
    with pytest.warns(jn.InputWarning, match="line 5.*Windows-1252.*encoding"):
        assert_sample(jn.load(tmp_path))


@pytest.mark.parametrize(("decimal", "trips"), [(",", 1200), (".", 1.2)])
def test_an_ambiguous_number_is_never_guessed(tmp_path, decimal, trips):
    tables(tmp_path, LINKS.replace(".", "").replace("0125", "1"), "o;d;trips\n1;3;1.200\n")
    with pytest.raises(jn.InputError, match=r"line 2.*'1\.200'.*decimal"):
        jn.load(tmp_path)
    assert trips_of(jn.load(tmp_path, decimal=decimal)) == {(1, 3): trips}


@pytest.mark.parametrize(
    ("in_links", "in_trips", "read"),
    [
        ("9876543210", "9876543210.0", 9876543210),
        ("1e+05", "100000", 100000),
        ('"1,000"', "1000", 1000),
        ("007", "007", "007"),
        ("1_0", "1_0", "1_0"),
        ("NA", "NA", "NA"),
        ("'=A1", "=A1", "=A1"),
        ("9" * 25, "9" * 25, "9" * 25),
    ],
)
def test_ids(tmp_path, in_links, in_trips, read):
    links = f"from,to,free_flow_time,capacity\n{in_links},2,0.5,1\n"
    model = jn.load(tables(tmp_path, links, f"origin,destination,trips\n{in_trips},2,1\n"))
    assert model.pairs[0, 0] == read


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (LINKS.replace("5,1,3", "5,2.14624E+09,3"), "line 4.*spreadsheet has rounded"),
        (LINKS.replace("0.125", "0,125"), "line 3: there are more cells"),
        (LINKS.replace("0.5,2", '0.5,"2'), "quote before '2' is not closed"),
        (LINKS.replace("b,power", "b,B"), "two columns named 'b'"),
        (b"PK\x03\x04\0\0\x08", "not a text file"),
        ("", "is empty"),
    ],
)
def test_damage_is_named(tmp_path, links, message):
    with pytest.raises(jn.InputError, match=message):
        jn.load(tables(tmp_path, links))


def test_lines_are_counted_through_a_long_file(tmp_path):
    rows = "".join(f"{link},1,2,1,1,0,0\n\n" for link in range(10, 30_010))
    with pytest.raises(jn.InputError, match=r"line 60005 \(link x\): free_flow_time is 'y'"):
        jn.load(tables(tmp_path, LINKS + rows + "x,1,2,y,1,0,0\n"))


def test_one_workbook_holds_links_and_trips(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, text in (("Links", LINKS), ("Demand", TRIPS)):
        sheet = book.create_sheet(title)
        header, *rows = (line.split(",") for line in text.splitlines())
        for row in [["A title"], [], header, *([float(cell) for cell in row] for row in rows)]:
            sheet.append([None, *row])
    book.save(tmp_path / "town.xlsx")
    assert_sample(jn.load(tmp_path / "town.xlsx"))
    assert_sample(jn.load(tmp_path))
    with pytest.raises(jn.InputError, match="no sheet 'night', only Sheet, Links, Demand"):
        jn.load(tmp_path, trips=tmp_path / "town.xlsx#night")


def test_data_frames(tmp_path):
    links, trips = (pd.read_csv(tables(tmp_path) / name) for name in ("links.csv", "trips.csv"))
    assert_sample(jn.load(links, trips=trips))
    assert_sample(jn.load(links.convert_dtypes(), trips=trips.astype(str)))
    assert_sample(
        jn.load(links.set_index("link"), trips=trips.set_index(["origin", "destination"]))
    )
    assert_sample(jn.load(links.to_dict("list"), trips={(1, 3): 1200.5, (2, 3): 40}))
    links.loc[1, "free_flow_time"] = np.nan
    with pytest.raises(jn.InputError, match=r"links table, row 2 \(link 2\): free_flow_time"):
        jn.load(links, trips=trips)
