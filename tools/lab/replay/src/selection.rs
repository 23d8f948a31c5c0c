//! Which placements `--explain` asks for.

use std::collections::BTreeSet;
use std::ffi::OsString;

use caravan_core::Printable;
use caravan_recorder::Reader;
use caravan_recorder::format::Record;

use crate::findings::Heading;
use crate::logs::LogFile;

pub struct Selection(Vec<Wish>);

struct Wish {
    /// Spelt as the log spells names.
    text: String,
    /// Those that carry a file of that name, or one in a folder of that name.
    bundles: BTreeSet<String>,
    is_met: bool,
}

impl Wish {
    fn is_all(&self) -> bool {
        self.text.eq_ignore_ascii_case("all")
    }

    fn names(&self, file: &str) -> bool {
        let rest = file.strip_prefix(self.text.trim_end_matches('/'));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl Selection {
    /// Reads the logs through for names first: a file's is recorded only with its last stripe, and
    /// only by the rover that it was put on.
    pub fn new(wanted: &[OsString], files: &[LogFile]) -> Self {
        let wish = |text: &OsString| Wish {
            text: Printable(text.as_encoded_bytes()).to_string(),
            bundles: BTreeSet::new(),
            is_met: false,
        };
        let mut wishes: Vec<_> = wanted.iter().map(wish).collect();
        if wishes.iter().any(|wish| !wish.is_all()) {
            for (_, record) in files.iter().flat_map(|file| Reader::open(&file.path)).flatten() {
                let Record::Bundle(bundle) = record else { continue };
                for wish in &mut wishes {
                    if bundle.files.iter().any(|file| wish.names(file)) {
                        wish.bundles.insert(bundle.bundle.clone());
                    }
                }
            }
        }
        Self(wishes)
    }

    pub fn wants(&mut self, heading: &Heading) -> bool {
        let mut is_wanted = false;
        for wish in &mut self.0 {
            let matches = wish.is_all()
                || wish.text.parse() == Ok(heading.number)
                || wish.bundles.contains(&heading.bundle);
            wish.is_met |= matches;
            is_wanted |= matches;
        }
        is_wanted
    }

    /// The first number or name that no placement had.
    pub fn unmatched(self) -> Option<String> {
        self.0.into_iter().find(|wish| !wish.is_met && !wish.is_all()).map(|wish| wish.text)
    }
}
