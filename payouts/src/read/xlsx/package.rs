//! A workbook's XML parts, unpacked and walked within bounds.

use std::collections::HashMap;
use std::io::{Cursor, Read};

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

const MAX_UNPACKED_BYTES: u64 = 64 << 20;
/// `calamine` copies some attributes for each sheet, and compares each of a tag's with all others.
const MAX_TAG_BYTES: usize = 16 << 10;
const MAX_ATTRIBUTES: usize = 100;

/// The parts by their paths, in lower case.
pub struct Package(HashMap<String, Vec<u8>>);

pub enum Step<'a> {
    /// A tag's local name, and the tag.
    Open(&'a [u8], Tag<'a>),
    Text(&'a str),
    Close(&'a [u8]),
}

pub struct Tag<'a>(&'a BytesStart<'a>);

impl Package {
    /// Counts the bytes that come out, since the sizes in an archive can lie.
    pub fn unpack(bytes: &[u8]) -> Result<Self, String> {
        let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let (mut parts, mut room) = (HashMap::new(), MAX_UNPACKED_BYTES);
        for index in 0..archive.len() {
            let (entry, mut part) = (archive.by_index(index).map_err(damaged)?, Vec::new());
            let path = entry.name().to_ascii_lowercase();
            let read = entry.take(room + 1).read_to_end(&mut part).map_err(damaged)?;
            room = room.checked_sub(read as u64).ok_or_else(|| {
                format!("it unpacks to more than {} MiB; split it", MAX_UNPACKED_BYTES >> 20)
            })?;
            if parts.insert(path, part).is_some() {
                return Err(damaged("two parts have one name"));
            }
        }
        Ok(Self(parts))
    }

    /// A part that is missing has no steps.
    pub fn walk(
        &self,
        path: &str,
        mut take: impl FnMut(Step<'_>) -> Result<(), String>,
    ) -> Result<(), String> {
        let Some(part) = self.0.get(&path.to_ascii_lowercase()) else { return Ok(()) };
        let mut xml = Reader::from_str(str::from_utf8(part).map_err(damaged)?);
        xml.expand_empty_elements(true);
        loop {
            match xml.read_event().map_err(damaged)? {
                Event::Start(tag) => {
                    let attributes = tag.attributes().with_checks(false).count();
                    if tag.len() > MAX_TAG_BYTES || attributes > MAX_ATTRIBUTES {
                        return Err(damaged("a tag is too long"));
                    }
                    take(Step::Open(tag.local_name().as_ref(), Tag(&tag)))?;
                }
                Event::Text(text) => take(Step::Text(&text.unescape().map_err(damaged)?))?,
                Event::End(tag) => take(Step::Close(tag.local_name().as_ref()))?,
                Event::CData(_) => return Err(damaged("it has CDATA, whose text would be lost")),
                Event::Eof => return Ok(()),
                _ => {}
            }
        }
    }
}

impl Tag<'_> {
    /// The attribute with this local name.
    pub fn get(&self, name: &str) -> Option<String> {
        let mut attributes = self.0.attributes().flatten();
        let found = attributes.find(|found| found.key.local_name().as_ref() == name.as_bytes())?;
        Some(quick_xml::escape::unescape(str::from_utf8(&found.value).ok()?).ok()?.into_owned())
    }

    pub fn is_set(&self, name: &str) -> bool {
        matches!(self.get(name).as_deref(), Some("1" | "true"))
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> String {
    format!("it is not a sound .xlsx workbook ({cause}); save it again, as .xlsx or CSV")
}
