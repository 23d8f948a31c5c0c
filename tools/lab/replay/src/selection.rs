//! Which placements `--explain` asks for.

use std::collections::BTreeSet;
use std::ffi::OsString;

use caravan_core::Printable;
use caravan_recorder::Reader;
use caravan_recorder::format::Record;

use crate::findings::Heading;
use crate::logs::LogFile;

pub struct Selection(Vec<Selector>);

struct Selector {
    /// Spelt as the log spells names.
    text: String,
    /// Those that carry a file of that name, or one in a folder of that name.
    bundles: BTreeSet<String>,
    is_met: bool,
}

impl Selector {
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
        let selector = |text: &OsString| Selector {
            text: Printable(text.as_encoded_bytes()).to_string(),
            bundles: BTreeSet::new(),
            is_met: false,
        };
        let mut selectors: Vec<_> = wanted.iter().map(selector).collect();
        if selectors.iter().any(|selector| !selector.is_all()) {
            for (_, record) in files.iter().flat_map(|file| Reader::open(&file.path)).flatten() {
                let Record::Bundle(bundle) = record else { continue };
                for selector in &mut selectors {
                    if bundle.files.iter().any(|file| selector.names(file)) {
                        selector.bundles.insert(bundle.bundle.clone());
                    }
                }
            }
        }
        Self(selectors)
    }

    pub fn wants(&mut self, heading: &Heading) -> bool {
        let mut is_wanted = false;
        for selector in &mut self.0 {
            let matches = selector.is_all()
                || selector.text.parse() == Ok(heading.number)
                || selector.bundles.contains(&heading.bundle);
            selector.is_met |= matches;
            is_wanted |= matches;
        }
        is_wanted
    }

    /// The first number or name that no placement had.
    pub fn unmatched(self) -> Option<String> {
        self.0.into_iter().find(|it| !it.is_met && !it.is_all()).map(|it| it.text)
    }
}
