//! Telling the network's asset from other money.

use qaat_protocol::amount::Asset;

use super::row::excerpt;

/// ISO 4217 codes, but for those that are also common words, and the best-known tokens.
const CODES: &str = "AED AFN AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BRL BSD BTN BWP \
    BYN BZD CAD CDF CHF CLP CNY COP CRC CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS \
    GIP GMD GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW \
    KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD \
    NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RMB RON RSD RUB RWF SAR SBD SCR SDG SEK \
    SGD SHP SLE SRD SSP STN SYP SZL THB TJS TMT TND TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV \
    WST XAF XCD XOF XPF YER ZAR ZMW BTC ETH USDC USDT";

/// Each symbol, and the codes that it stands for. One that holds another comes first.
const SYMBOLS: [(&str, &str); 29] = [
    ("US$", "USD"),
    ("CA$", "CAD"),
    ("AU$", "AUD"),
    ("NZ$", "NZD"),
    ("HK$", "HKD"),
    ("MX$", "MXN"),
    ("A$", "AUD"),
    ("C$", "CAD"),
    ("R$", "BRL"),
    ("S$", "SGD"),
    ("$", "USD CAD AUD NZD HKD MXN SGD ARS CLP COP TWD"),
    ("€", "EUR"),
    ("£", "GBP"),
    ("¥", "JPY CNY"),
    ("￥", "JPY CNY"),
    ("₹", "INR"),
    ("₩", "KRW"),
    ("₽", "RUB"),
    ("₺", "TRY"),
    ("₴", "UAH"),
    ("₪", "ILS"),
    ("₦", "NGN"),
    ("₱", "PHP"),
    ("₫", "VND"),
    ("฿", "THB"),
    ("₿", "BTC"),
    ("zł", "PLN"),
    ("Kč", "CZK"),
    ("kr", "SEK NOK DKK ISK"),
];

pub fn is_sign(c: char) -> bool {
    matches!(c, '$' | '¢'..='¥' | '֏' | '৳' | '฿' | '៛' | '\u{20a0}'..='\u{20cf}' | '﷼' | '＄' | '￠' | '￡' | '￥' | '￦')
}

fn own_symbols(asset: &Asset) -> impl Iterator<Item = &'static str> {
    let is_own = |code: &str| code.eq_ignore_ascii_case(asset.code());
    SYMBOLS.iter().filter(move |(_, codes)| codes.split(' ').any(is_own)).map(|symbol| symbol.0)
}

/// Whether the text is the asset's code or symbol.
pub fn is_own(text: &str, asset: &Asset) -> bool {
    text.eq_ignore_ascii_case(asset.code()) || own_symbols(asset).any(|symbol| symbol == text)
}

/// Whether the text is any currency's code, in capitals, or symbol.
pub fn is_known(text: &str) -> bool {
    let is_symbol =
        text.ends_with(is_sign) && text.chars().all(|c| c.is_ascii_uppercase() || is_sign(c));
    let is_code = || text.len() <= 4 && CODES.split(' ').any(|code| code == text);
    is_symbol || SYMBOLS.iter().any(|&(symbol, _)| symbol == text) || is_code()
}

/// The cell without the asset's code or symbol at one end. A code with digits could be part of it.
pub fn strip_own<'a>(cell: &'a str, asset: &Asset) -> &'a str {
    let strip = |name: &str| {
        let at_end = cell.len().checked_sub(name.len()).and_then(|at| cell.split_at_checked(at));
        let at_start = cell.split_at_checked(name.len()).map(|(start, rest)| (rest, start));
        at_end.into_iter().chain(at_start).find(|(_, part)| part.eq_ignore_ascii_case(name))
    };
    let code = Some(asset.code()).filter(|code| code.bytes().all(|b| b.is_ascii_alphabetic()));
    let stripped = code.and_then(strip).or_else(|| own_symbols(asset).find_map(strip));
    stripped.map_or(cell, |(rest, _)| rest)
}

/// The runs of letters and of currency signs.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphabetic() && !is_sign(c)).filter(|word| !word.is_empty())
}

/// Refuses a text that mentions another currency.
pub fn check_words(text: &str, asset: &Asset) -> Result<(), String> {
    words(text).filter(|word| is_known(word)).try_for_each(|word| check(word, asset))
}

/// Refuses a cell of a column of currencies that names another.
pub fn check(name: &str, asset: &Asset) -> Result<(), String> {
    if name.is_empty() || is_own(name, asset) {
        Ok(())
    } else {
        Err(format!("it is in {}, and this network pays {}", excerpt(name), asset.code()))
    }
}
