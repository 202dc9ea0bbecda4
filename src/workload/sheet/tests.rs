use super::*;

/// The header and the rows, with `|` between cells and ` / ` between rows. Or else the error.
fn read(text: &str, templates: &str) -> String {
    match Sheet::parse("s.csv", text, false, templates) {
        Ok(Sheet { names, rows, .. }) => {
            let all = [&names].into_iter().chain(rows.iter().map(|row| &row.cells));
            all.map(|cells| String::from_utf8(cells.join(&b'|')).unwrap()).join(" / ")
        }
        Err(error) => error.located("s.csv", text).to_string(),
    }
}

#[test]
fn a_sheet_reads_the_same_however_it_was_saved() {
    for text in [
        "id,raw reads\na,1 x\nb,2",
        "id;raw reads\na;1 x\nb;2\n",
        "id\traw reads\na\t1 x\nb\t2\n",
        "sep=|\nid|raw reads\na|1 x\nb|2\n",
        "\"id\",\"raw reads\"\n\"a\",\"1 x\"\n\"b\",2\n",
        "id, raw  reads \na , \"1 x\"\nb, 2\n",
        "Samples of March\nid,raw reads\na,1 x\nb,2\n",
        "Samples, March;;\n;;\nid;raw reads;\na;1 x;\n;;\n\nb;2;\n;;\n",
        "# a comment\n#id,raw reads\na,1 x\nb,2\n",
    ] {
        for templates in ["{ID} {raw reads.}", "{1}"] {
            assert_eq!(
                read(text, templates),
                "id|raw reads / a|1 x / b|2",
                "{text:?} for {templates}"
            );
        }
    }
}

#[test]
fn the_columns_that_are_used_tell_the_header_from_a_title() {
    assert_eq!(read("Samples\nid\na\n", "{id}"), "id / a");
    assert_eq!(read("Samples,March\n\nid,n\na,1\n", "{id}"), "id|n / a|1");
    assert_eq!(read("name,n\n1,id\n2,b\n", "{id}"), "name|n / 1|id / 2|b");
    assert_eq!(read("[Header],\nDate,today\n,\n[Data],\nid,n\na,1\n", "{id} {n}"), "id|n / a|1");
    assert_eq!(read("name,n\na,1\nid,2\nb,3\n", "{id}"), "name|n / a|1 / id|2 / b|3");
}

#[test]
fn a_cell_keeps_its_text() {
    assert_eq!(
        read("id\nx; rm y\n\" a,\n\"\"b\"\"\"\n007\n", "{id}"),
        "id / x; rm y /  a,\n\"b\" / 007"
    );
    assert_eq!(read("id;size\na;1,5\nb;2,5\n", "{id}"), "id|size / a|1,5 / b|2,5");
}

#[test]
fn a_doubtful_sheet_is_refused_with_the_place() {
    for (text, message) in [
        ("id,n\n\"a\nb\",1\n\nc\n", "s.csv:5: row 5 has 1 cell, but the header in row 1 has 2"),
        ("id,n\na,1,2\n", "s.csv:2: row 2 has 3 cells"),
        ("id\na,b\n", "s.csv:2: row 2 has 2 cells"),
        ("id,n\na,\"1\nb,2\n", "s.csv:2: row 2 has a quote that is never closed"),
        ("id,n\na,\"1\"2\n", "goes on after its closing quote"),
        ("id;size, MB\na;1,5\n", "s.csv:1: the separator is doubtful"),
        ("id,n\na,1\nid,n\n", "s.csv:3: row 3 repeats the header"),
        ("id,ID\na,b\n", "the header has `id` twice"),
        ("id,n\n", "no rows"),
        ("\n \n", "the sheet is empty"),
    ] {
        assert!(read(text, "{id}").contains(message), "{text:?}: {}", read(text, "{id}"));
    }
}
