use std::io::{Cursor, Write};

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::read::Layout;
use crate::read::amount::DecimalMark;
use crate::read::tests::{Paid, assert_refused, paid, read_as};

const STRINGS: &str = "<si><t>To</t></si><si><t>Amount</t></si><si><t>Memo</t></si><si><r><t>ac</t></r><r><t>me</t></r></si>";
const HEADER: &str =
    r#"<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c t="s"><v>2</v></c></row>"#;
const ACME: &str = r#"<c t="s"><v>3</v></c>"#;
/// General, a date, euros, dollars and a percentage.
const STYLES: &str = r#"<styleSheet><numFmts>
    <numFmt numFmtId="164" formatCode="0.00 [$€-407]"/><numFmt numFmtId="165" formatCode="&quot;$&quot;0.00"/>
    </numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/><xf numFmtId="165"/>
    <xf numFmtId="9"/></cellXfs></styleSheet>"#;

/// The sheets are called S0, S1 and so on.
fn workbook(sheets: &[&str], strings: &str, settings: &str) -> Vec<u8> {
    let each = |line: fn(usize) -> String| (0..sheets.len()).map(line).collect::<String>();
    let names = each(|i| format!(r#"<sheet name="S{i}" r:id="r{i}"/>"#));
    let targets = each(|i| format!(r#"<Relationship Id="r{i}" Target="worksheets/{i}.xml"/>"#));
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |path: &str, xml: &str| {
        let options = SimpleFileOptions::default().compression_level(Some(1));
        zip.start_file(format!("xl/{path}"), options).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    add("workbook.xml", &format!("<workbook><sheets>{names}</sheets>{settings}</workbook>"));
    add("_rels/workbook.xml.rels", &format!("<Relationships>{targets}</Relationships>"));
    add("sharedStrings.xml", &format!("<sst>{strings}</sst>"));
    add("styles.xml", STYLES);
    for (i, rows) in sheets.iter().enumerate() {
        add(
            &format!("worksheets/{i}.xml"),
            &format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
    }
    zip.finish().unwrap().into_inner()
}

fn read(bytes: &[u8]) -> Result<Paid, String> {
    read_as(&Layout::default(), bytes)
}

fn rows(rows: &str) -> Result<Paid, String> {
    read(&workbook(&[&format!("{HEADER}{rows}")], STRINGS, ""))
}

/// One payment to acme.
fn cells(cells: &str) -> Result<Paid, String> {
    rows(&format!("<row>{ACME}{cells}</row>"))
}

#[test]
fn cells_are_read_as_a_spreadsheet_shows_them() {
    for (xml, units, memo) in [
        ("<c><v>0.30000000000000004</v></c><c><v>1042</v></c>", 30, "1042"),
        ("<c><v>1.2E+3</v></c>", 120_000, ""),
        (r#"<c s="2"><v>19.989999999999998</v></c><c s="1"><v>46143</v></c>"#, 1999, "2026-05-01"),
        (r#"<c><f>1+1</f><v>2</v></c><c t="str"><f>A1</f><v>007</v></c>"#, 200, "007"),
        (
            r#"<c t="inlineStr"><is><t>1.250,50 €</t></is></c><c/><c t="e"><v>#N/A</v></c>"#,
            125_050,
            "",
        ),
    ] {
        assert_eq!(cells(xml), paid(&[("acme", units, memo)]), "{xml}");
    }
    let file = workbook(&[&format!("{HEADER}<row>{ACME}<c><v>1.25</v></c></row>")], STRINGS, "");
    let comma = Layout { decimal: Some(DecimalMark::Comma), ..Layout::default() };
    assert_eq!(read_as(&comma, &file), paid(&[("acme", 125, "")]));
}

#[test]
fn a_cell_that_may_not_be_the_amount_is_refused() {
    for (xml, cause) in [
        ("<c><v>33.333333333333336</v></c>", "too many decimals"),
        ("<c><v>12345678901234.56</v></c>", "more digits than a spreadsheet keeps"),
        ("<c><v>1E+16</v></c>", "more digits than a spreadsheet keeps"),
        ("<c><v>NaN</v></c>", "not a number"),
        (r#"<c s="1"><v>46143</v></c>"#, "not a number"),
        (r#"<c s="1"><v>1E+300</v></c>"#, "is a time"),
        (r#"<c s="3"><v>5</v></c>"#, "it is in \"$\""),
        (r#"<c s="4"><v>0.5</v></c>"#, "percentage"),
        (r#"<c t="str"><f>A1</f><v>1.250</v></c>"#, "ambiguous"),
        (r#"<c t="e"><v>#REF!</v></c>"#, "holds an error"),
        ("<c><f>1+1</f><v/></c>", "no saved result"),
    ] {
        assert_refused(cells(xml), cause);
    }
    let sheet = format!("{HEADER}<row>{ACME}<c><f>1+1</f><v>0</v></c></row>");
    assert_refused(
        read(&workbook(&[&sheet], STRINGS, r#"<calcPr fullCalcOnLoad="1"/>"#)),
        "no saved result",
    );
}

#[test]
fn no_row_or_sheet_is_left_out_or_paid_unseen() {
    let one = format!("<row>{ACME}<c><v>1</v></c></row>");
    assert_refused(
        rows(&format!(r#"{one}<row r="7" hidden="1">{ACME}<c><v>2</v></c></row>"#)),
        "row 7: it is hidden",
    );
    assert_refused(rows(&format!("{one}<row><c><f>A1</f></c><c><f>B1</f></c></row>")), "row 3");
    assert_eq!(rows(&format!(r#"{one}<row hidden="1"><c/></row>"#)), paid(&[("acme", 100, "")]));

    let (may, june) = (format!("{HEADER}{one}"), format!("{HEADER}{one}{one}"));
    assert_eq!(read(&workbook(&["", &may], STRINGS, "")), paid(&[("acme", 100, "")]));
    let both = workbook(&[&may, &june], STRINGS, "");
    assert_refused(read(&both), "--sheet");
    let named =
        |name: &str| read_as(&Layout { sheet: Some(name.into()), ..Layout::default() }, &both);
    assert_eq!(named("s1").unwrap().len(), 2);
    assert_refused(named("S2"), "no sheet");
}

#[test]
fn a_blank_shared_text_cannot_shift_the_receivers() {
    let strings = STRINGS.replace("<si><r>", "<si/><si><r>") + "<si><t>Bolt</t></si>";
    let sheet = format!(r#"{HEADER}<row><c t="s"><v>4</v></c><c><v>1</v></c></row>"#);
    assert_refused(read(&workbook(&[&sheet], &strings, "")), "a shared text is blank");
}

#[test]
fn a_small_file_cannot_take_much_memory() {
    let corner = r#"<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#;
    assert_refused(rows(corner), "row 1048576");
    let wide: String =
        (2..200).map(|row| format!(r#"<row><c r="XFD{row}"><v>1</v></c></row>"#)).collect();
    assert_refused(rows(&wide), "too large");
    let long = format!("<si><t>{}</t></si>", "x".repeat(1 << 20));
    assert_refused(
        read(&workbook(&[&r#"<row><c t="s"><v>0</v></c></row>"#.repeat(40)], &long, "")),
        "too large",
    );
    assert_refused(rows(&" ".repeat(64 << 20)), "unpacks to more than 64 MiB");
}

/// This calls the reader without the net that catches `calamine`'s panics.
#[test]
fn no_damage_causes_a_panic() {
    assert_refused(cells(r#"<c t="s"><v>4</v></c>"#), "text is missing");
    assert_refused(cells(r#"<c r="ZZZZZZZZ2"><v>4</v></c>"#), "outside its sheet");
    assert_refused(read(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), "password");

    let sheet =
        format!(r#"{HEADER}<row r="2">{ACME}<c r="B2" s="1"><f>1</f><v>46143</v></c></row>"#);
    let (mut rng, mut readable) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0);
    for round in 0..400 {
        let mut xml = sheet.clone().into_bytes();
        *xml.choose_mut(&mut rng).unwrap() = *b"019AZcsv<>/\"-".choose(&mut rng).unwrap();
        let mut file = workbook(&[str::from_utf8(&xml).unwrap()], STRINGS, "");
        if round % 2 == 0 {
            *file.choose_mut(&mut rng).unwrap() = rng.r#gen();
        }
        readable += usize::from(super::read(&file, None).is_ok());
    }
    assert!((10..390).contains(&readable), "{readable}");
}
