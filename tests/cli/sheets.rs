//! `each --sheet`.

use crate::sandbox::*;

#[test]
fn each_takes_its_columns_from_a_sheet_and_a_cell_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "s.csv",
        "\u{feff}My samples;\r\n;\r\nID;Raw reads\r\na;\"$(touch ran); x.fq\"\r\nb;d/y.fq\r\n",
    );
    let ran = sandbox.sh("soonest each -k --sheet s.csv 'echo {id} {raw reads/.} ${id}'").exits(0);
    assert_eq!(ran.stdout, "a $(touch ran); x\nb y\n");
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_bad_sheet_or_column_is_refused_before_anything_runs() {
    let sandbox = Sandbox::new();
    sandbox.write("good.csv", "sample,n\nran,1\n");
    sandbox.write("bad.csv", "sample,n\nran,1\nb\n");
    for (arguments, words) in [
        ("--sheet good.csv touch {sample} {smaple}", "did you mean `sample`?"),
        ("--sheet good.csv touch {3}", "beyond the 2 columns"),
        ("--sheet bad.csv touch {sample}", "bad.csv:3: row 3 has 1 cell"),
        ("--sheet good.csv touch {sample} ::: 1", "leave out the lists"),
        ("--sheet good.csv --colsep , touch {sample}", "--colsep"),
    ] {
        sandbox.sh(&format!("soonest each {arguments}")).refuses(words);
    }
    assert!(!sandbox.has("ran"));
}
