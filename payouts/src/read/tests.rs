use qaat_protocol::amount::Asset;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::Layout;
use super::amount::DecimalMark;
use super::columns::Choices;

pub type Paid = Vec<(String, u64, String)>;

pub fn read_as(layout: &Layout, bytes: &[u8]) -> Result<Paid, String> {
    let members = ["acme", "Bolt", "Sum"].map(String::from);
    let list = layout.read(bytes, &members, &Asset::new("EUR", 2).unwrap())?;
    Ok(list.payouts.into_iter().map(|p| (p.to, p.amount.units(), p.memo.as_str().into())).collect())
}

pub fn paid(rows: &[(&str, u64, &str)]) -> Result<Paid, String> {
    Ok(rows.iter().map(|&(to, units, memo)| (to.into(), units, memo.into())).collect())
}

#[track_caller]
pub fn assert_refused(outcome: Result<Paid, String>, cause: &str) {
    let error = outcome.unwrap_err();
    assert!(error.contains(cause), "no {cause:?} in {error:?}");
}

fn read_with(text: &str, decimal: Option<DecimalMark>) -> Result<Paid, String> {
    read_as(&Layout { decimal, ..Layout::default() }, text.as_bytes())
}

fn read(text: &str) -> Result<Paid, String> {
    read_with(text, None)
}

fn amounts(cells: &[&str], mark: Option<DecimalMark>) -> Result<Vec<u64>, String> {
    let rows: String = cells.iter().map(|cell| format!("acme;{cell}\n")).collect();
    Ok(read_with(&format!("to;amount\n{rows}"), mark)?.into_iter().map(|payout| payout.1).collect())
}

#[test]
fn every_way_of_saving_a_list_gives_the_same_payments() {
    let expected = vec![
        ("acme".to_owned(), 125_050, "Rent, \"May\"".to_owned()),
        ("Bolt".to_owned(), 700, String::new()),
    ];
    for text in [
        "to,amount,memo\nacme,1250.50,\"Rent, \"\"May\"\"\"\nBolt,7,\n",
        "To;Amount;Memo\nacme;1.250,50;Rent, \"May\"\nbolt;7,00",
        "MEMO\tTO\tAMOUNT\nRent, \"May\"\tACME\t1\u{a0}250,5\n\tBolt\t7 EUR\n",
        "sep=,\nMay's \"payouts,,\n\n to , amount , memo ,\n,,\n acme , \"1,250.50\" , \"Rent, \"\"May\"\"\" \n\n Bolt , +7 \n,,,\n",
        ";to;amount;memo;currency;cost centre\n1;acme;1'250.50;Rent, \"May\";eur;x\n2;Bolt;7;;;y",
    ] {
        assert_eq!(read_with(text, None).as_ref(), Ok(&expected), "{text}");
    }
}

#[test]
fn an_ambiguous_amount_is_settled_by_evidence_or_refused() {
    assert_eq!(amounts(&["1,250", "3.10"], None), Ok(vec![125_000, 310]));
    assert_eq!(amounts(&["1,250", "3,10"], None), Ok(vec![125, 310]));
    assert_eq!(amounts(&["1.250", "1.000.000"], None), Ok(vec![125_000, 100_000_000]));
    assert_eq!(amounts(&["1.250"], Some(DecimalMark::Comma)), Ok(vec![125_000]));
    assert_eq!(amounts(&["0,250", "1250.000"], None), Ok(vec![25, 125_000]));
    for cells in [&["7", "1,250"][..], &["7", "1.250"], &["3.10", "1,250", "3,10"]] {
        let error = amounts(cells, None).unwrap_err();
        assert!(error.contains("row 3") && error.contains("ambiguous"), "{error}");
    }
}

#[test]
fn a_row_that_contradicts_the_named_mark_is_refused() {
    let error = amounts(&["1.250", "3.50"], Some(DecimalMark::Comma)).unwrap_err();
    assert!(error.contains("row 3") && error.contains("another decimal mark"), "{error}");
}

#[test]
fn an_amount_that_a_bare_comma_may_have_split_is_refused() {
    let read = |rows: &str| read_with(&format!("to,amount,memo\n{rows}"), None);
    for rows in [
        "acme,12,50",
        "acme,12,50,",
        "acme,1,250",
        "acme,1,250.00",
        "acme,1.250,5\nBolt,3.10,",
        "acme,12,50 EUR",
        "\"acme\",12,50\nBolt,3.10,2026",
        "acme,1,250.00\nBolt,3.10,7",
    ] {
        let error = read(rows).unwrap_err();
        assert!(error.contains("row 2") && error.contains("ambiguous"), "{rows}: {error}");
    }
    for (rows, memo) in [
        ("acme,12,\"50\"", "50"),
        ("acme,\"12\",50", "50"),
        ("acme,12.00,50", "50"),
        ("acme,12,1042", "1042"),
        ("acme,12,50 chairs", "50 chairs"),
        ("acme,12,50\nBolt,3.10,51", "50"),
    ] {
        assert_eq!(read(rows).unwrap()[0], ("acme".to_owned(), 1200, memo.to_owned()), "{rows}");
    }
}

#[test]
fn a_named_decimal_point_lets_a_column_of_numbers_be_memos() {
    let point =
        |rows: &str| read_with(&format!("to,amount,memo\n{rows}"), Some(DecimalMark::Point));
    assert_eq!(
        point("acme,120,1042\nBolt,75,101"),
        paid(&[("acme", 12_000, "1042"), ("Bolt", 7500, "101")])
    );
    assert_eq!(point("acme,12,50"), paid(&[("acme", 1200, "50")]));
    assert_refused(point("acme,1,250"), "ambiguous");
    assert_refused(point("acme,1,250.00\nBolt,7,1042"), "ambiguous");
    assert_refused(read("to,amount,memo\nacme,120,1042\nBolt,75,101"), "row 3");
}

#[test]
fn a_payer_s_own_remarks_are_not_sent() {
    for name in ["Notes", "Comment", "Remarks"] {
        assert_eq!(
            read(&format!("to,amount,{name}\nacme,1,pays late")),
            paid(&[("acme", 100, "")])
        );
    }
}

#[test]
fn columns_go_by_their_usual_names() {
    for header in [
        "To,Amount,Reference,",
        "Payee,Amount (EUR),Description,",
        "Beneficiary_Name,Amount in €,Payment reference,Notes",
        "Empfänger,Betrag,Verwendungszweck,",
        "to,amount,memo,Total",
    ] {
        assert_eq!(
            read(&format!("{header}\nacme,1.50,May,")),
            paid(&[("acme", 150, "May")]),
            "{header}"
        );
    }
    assert_refused(read("Payee,Name,Sum\nacme,Bolt,1"), "--to-column");
    assert_refused(read("Payee,Amount (cents)\nacme,1"), "--amount-column");
}

#[test]
fn options_name_the_columns() {
    let read = |memo: &str, currency: Option<&str>| {
        let columns = Choices {
            to_column: Some("who".into()),
            amount_column: Some("Net".into()),
            memo_column: Some(memo.into()),
            currency_column: currency.map(Into::into),
        };
        let file =
            b"to,Who,amount,net,memo,Why,Invoice currency,Paid in\nBolt,acme,9,2,x,May,USD,EUR";
        read_as(&Layout { columns, ..Layout::default() }, file)
    };
    assert_eq!(read("why", Some("paid in")), paid(&[("acme", 200, "May")]));
    assert_eq!(read("", Some("")), paid(&[("acme", 200, "")]));
    assert_refused(read("why", None), "USD");
    assert_refused(read("how", Some("")), "no column called \"how\"");
}

#[test]
fn only_the_networks_asset_is_paid() {
    for cell in ["€5", "5 €", "eur 5", "5,00€"] {
        assert_eq!(amounts(&[cell], None), Ok(vec![500]), "{cell}");
    }
    assert_eq!(read("In EUR\nto,amount,Ccy\nacme,5,€"), paid(&[("acme", 500, "")]));
    for file in [
        "to,amount,Currency Code,memo\nacme,100,USD,Invoice 7",
        "to,amount,payment_currency\nacme,100,dollars",
        "to,amount,Whg\nacme,100,EUR\nBolt,1,CHF",
        "to,Amount (usd)\nacme,100",
        "to,Amount (₸)\nacme,100",
        "to,Amount $\nacme,100",
        "Payouts in GBP\nto,amount\nacme,100",
        "to,amount\nacme,£100",
        "to,amount\nacme,100 USD",
    ] {
        assert_refused(read(file), "this network pays EUR");
    }
}

#[test]
fn a_total_is_checked_and_never_paid() {
    let with = |foot: &str| read(&format!("to,amount,memo\nacme,120.50,a\nBolt,75,b\n{foot}"));
    for foot in ["Total,195.50,", "\nGRAND TOTAL:,€195.5", ",195.50,Total"] {
        assert_eq!(with(foot), paid(&[("acme", 12_050, "a"), ("Bolt", 7500, "b")]), "{foot}");
    }
    assert_refused(
        with("Total,295.50,"),
        "row 4: the total is 295.50, but the rows above add up to 195.50",
    );
    assert_refused(with("Total,195.50,\nacme,1,"), "more rows follow");
    assert_refused(with(",195.50,"), "no member");
    assert_refused(with("Sum,195.50,"), "a payment to the member Sum");
    assert_eq!(with("Sum,1,").unwrap().len(), 3);
}

#[test]
fn no_row_vanishes() {
    for (file, cause) in [
        ("to,amount,memo\nacme,10,Rent\nBolt,20,\"\nacme,30,\"", "row 3: a quoted cell runs on"),
        ("to,amount,memo\nacme,10,\"\nmisspelt,30,\"", "row 2: a quoted cell runs on"),
        ("memo,to,amount\nRent,acme,10\n\",Bolt,20\n\",acme,30", "row 3: a quoted cell runs on"),
        ("to,memo,amount\nBolt,\",20\nacme,\",30", "row 2: a quoted cell runs on"),
        ("acme,10\nto,amount\nBolt,20", "row 1: it looks like a payment"),
    ] {
        assert_refused(read(file), cause);
    }
    let address = "High Street, 12\nLeeds";
    assert_eq!(
        read(&format!("to,amount,memo\nacme,1,\"{address}\"")),
        paid(&[("acme", 100, address)])
    );
}

#[test]
fn a_bad_row_is_named_with_its_cause() {
    for (rows, cause) in [
        ("acme,12,50,rent", "row 4: it has more cells"),
        ("acne,1", "row 4: no member is called \"acne\""),
        ("acme,-5", "negative"),
        ("acme,0.001", "too many decimals"),
        ("acme,", "not a number"),
        ("acme,$5", "it is in \"$\""),
        ("acme,1.2E+3", "not a number"),
        ("acme,\"12,34.5\"", "not a number"),
        ("acme,1,\"two\nlines\"\n\nBolt,x", "row 7"),
        ("acme,1,\"open\nBolt,2,x", "row 4: a quote is opened"),
        ("acme,1,\"open\nBolt,2,shut\"", "row 4: a quoted cell runs on"),
        ("", "no payments"),
    ] {
        let error = read_with(&format!("title\nto,amount,memo\n\n{rows}\n"), None).unwrap_err();
        assert!(error.contains(cause), "{rows}: {error}");
    }
    assert!(read_with("to,amount,currency\nacme,1,USD", None).unwrap_err().contains("USD"));
    assert!(read_with("to,amount,Amount\nacme,1,2", None).unwrap_err().contains("two columns"));
    assert!(read_with(&format!("{}to,amount\nacme,1", "title\n".repeat(100)), None).is_ok());
    assert!(read_with("acme,1", None).unwrap_err().contains("header"));
}

#[test]
fn no_file_panics_and_no_amount_gains_or_loses_a_digit() {
    let pieces = [
        "acme", ",", ";", "\n", "\"", " ", "\t", "1", "250", "0", ".", "'", "-", "é", "\u{feff}",
        "\u{a0}", "EUR", "\r",
    ];
    let (mut rng, mut accepted) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0);
    for _ in 0..4000 {
        let length = rng.gen_range(0..8);
        let noise: String = (0..length).map(|_| *pieces.choose(&mut rng).unwrap()).collect();
        let mut bytes = format!("to;amount\nacme;{noise}").into_bytes();
        let is_damaged = rng.gen_ratio(1, 4);
        if is_damaged {
            *bytes.choose_mut(&mut rng).unwrap() = rng.r#gen();
        }
        let Ok(payouts) = read_as(&Layout::default(), &bytes) else {
            continue;
        };
        if let ([(_, units, _)], false) = (&payouts[..], is_damaged) {
            let digits: String = noise.chars().filter(char::is_ascii_digit).collect();
            assert_eq!(units.to_string().trim_matches('0'), digits.trim_matches('0'), "{noise:?}");
            accepted += 1;
        }
    }
    assert!(accepted > 100, "{accepted}");
}
