//! The names that a file is stored under when its own is taken.

use crate::Name;

/// The names for contents with this `hash` when `name` is taken, in the order to try them:
/// `img.jpg` becomes `img~1f0c9a2e.jpg`, and then takes more of the hash.
///
/// They depend on nothing else, so whoever meets the same contents again finds them with no search.
pub fn spare_names(name: &Name, hash: &[u8; 32]) -> [Name; 3] {
    [4, 8, 16].map(|bytes| name_with(name, &format!("~{}", hex::encode(&hash[..bytes]))))
}

/// Puts `tag` before the extension, and shortens the name if it has to.
fn name_with(name: &Name, tag: &str) -> Name {
    const LONGEST_EXTENSION: usize = 16;
    let bytes = name.as_bytes();
    let start = bytes.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    // The first dot that is near enough to the end keeps `.tar.gz` together.
    let mut near_end = bytes.len().saturating_sub(LONGEST_EXTENSION).max(start + 1)..bytes.len();
    let starts_extension =
        |&at: &usize| bytes[at] == b'.' && bytes.get(at + 1).is_some_and(u8::is_ascii_alphabetic);
    let dot = near_end.find(starts_extension).unwrap_or(bytes.len());
    let is_within_letter = |at: usize| bytes.get(at).is_some_and(|byte| byte & 0xc0 == 0x80);
    (0..=dot)
        .rev()
        .filter(|&end| end == 0 || !is_within_letter(end))
        .find_map(|end| Name::new([&bytes[..end], tag.as_bytes(), &bytes[dot..]].concat()).ok())
        .expect("a tag and an extension make a name by themselves")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spare(name: &str) -> String {
        spare_names(&Name::new(name).unwrap(), &[0xab; 32])[0].to_string()
    }

    #[test]
    fn a_spare_name_keeps_its_folder_and_its_extension() {
        assert_eq!(spare("r1/cam.0/img.jpg"), "r1/cam.0/img~abababab.jpg");
        assert_eq!(spare("r1/day.1/log"), "r1/day.1/log~abababab");
        assert_eq!(spare("run-1.5.tar.gz"), "run-1.5~abababab.tar.gz");
        assert_eq!(spare("r1/.hidden"), "r1/.hidden~abababab");
    }

    #[test]
    fn a_name_at_its_limit_is_shortened_between_letters() {
        let long = format!("r1/{}.jpg", "图".repeat(83));
        assert_eq!(spare(&long), format!("r1/{}~abababab.jpg", "图".repeat(80)));
        let deep = format!("{}f", "d/".repeat(2047));
        assert!(spare(&deep).ends_with("d/d~abababab"));
    }
}
