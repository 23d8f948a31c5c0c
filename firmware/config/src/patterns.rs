//! Which files come first, and which are left alone.

use std::path::Path;
use std::str::FromStr;

use glob::MatchOptions;

const LONGEST: usize = 256;
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

/// How valuable a file is. Files that match no pattern are at 0.
pub type Level = u8;

/// A shell pattern. It matches a file, or a folder and all that is in it.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// In lower case, as paths are for it: cameras write `.JPG` as often as `.jpg`.
    glob: glob::Pattern,
    /// Whether it is matched against the path from the top of the spool, and not against a name.
    is_anchored: bool,
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().trim_end_matches('/');
        let inner = text.trim_start_matches("./").trim_start_matches('/');
        if inner.is_empty() || inner.len() > LONGEST || inner.contains('\\') {
            return Err(format!("a pattern has 1 to {LONGEST} bytes, with / between folders"));
        }
        if inner.contains(",*") || (inner.contains('{') && inner.contains(',')) {
            return Err("give each pattern on its own, and write a comma in a name as `?`".into());
        }
        let glob = glob::Pattern::new(&inner.to_lowercase().replace("[^", "[!"));
        let glob = glob.map_err(|error| error.msg.to_owned())?;
        Ok(Self { glob, is_anchored: text.contains('/') })
    }
}

impl Pattern {
    /// Whether it spells out the whole path of `folder`, and goes on inside that.
    pub fn starts_with(&self, folder: &Path) -> bool {
        let folder = folder.to_string_lossy().to_lowercase();
        // One part alone, such as /data, may well be the name of a folder inside it too.
        let folder = folder.trim_matches('/');
        folder.contains('/') && self.glob.as_str().starts_with(&format!("{folder}/"))
    }

    fn matches(&self, path: &Path) -> bool {
        path.ancestors().any(|path| {
            let whole =
                path.file_name().map(|name| if self.is_anchored { path.as_os_str() } else { name });
            whole.is_some_and(|text| {
                self.glob.matches_with(&text.to_string_lossy().to_lowercase(), OPTIONS)
            })
        })
    }
}

pub struct Patterns {
    /// The most valuable first.
    priority: Vec<Pattern>,
    ignored: Vec<Pattern>,
}

impl Patterns {
    /// Each level has a queue and a pack of its own.
    pub const MOST_LEVELS: usize = 16;

    pub fn new(priority: Vec<Pattern>, ignored: Vec<Pattern>) -> Self {
        Self { priority, ignored }
    }

    pub fn top(&self) -> Level {
        self.priority.len() as Level
    }

    pub fn level(&self, path: &Path) -> Level {
        let first = self.priority.iter().position(|pattern| pattern.matches(path));
        first.map_or(0, |place| self.top() - place as Level)
    }

    pub fn ignores(&self, path: &Path) -> bool {
        self.ignored.iter().any(|pattern| pattern.matches(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_pattern_that_matches_sets_the_level() {
        let priority = ["/maps/", "cam/*.jpg", "*.bag", "logs"].map(|text| text.parse().unwrap());
        let patterns = Patterns::new(priority.into(), Vec::new());
        for (path, level) in [
            ("maps/day 1/a.bag", 4),
            ("old/maps/a.png", 0),
            ("cam/0001.JPG", 3),
            ("cam/thumbs/0001.jpg", 0),
            ("day/1/run.bag", 2),
            ("day/logs/imu.csv", 1),
            ("logs.txt", 0),
        ] {
            assert_eq!(patterns.level(Path::new(path)), level, "{path}");
        }
    }

    #[test]
    fn negation_and_letter_case_work_as_in_a_shell() {
        let matches =
            |pattern: &str, path| pattern.parse::<Pattern>().unwrap().matches(Path::new(path));
        assert_eq!(["x.c", "y.c"].map(|path| matches("[^x].c", path)), [false, true]);
        assert!(matches("É*", "école") && matches("[a-c]?", "BÜ"));
    }

    #[test]
    fn a_pattern_that_could_never_match_is_refused() {
        for text in ["", "/", "[a", r"cam\*.jpg", "*.{a,b}", "*.a,*.b"] {
            assert!(text.parse::<Pattern>().is_err(), "{text}");
        }
    }
}
