//! "Did you mean".

/// The `known` word that `typed` is most likely a misspelling of, if any is near enough.
///
/// Letter case and separators don't count. A third of a word's letters may be wrong, or else one.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let letters = |word: &str| word.to_lowercase().replace(|it: char| !it.is_alphanumeric(), "");
    let typed = letters(typed);
    let edits = |word: &'a str| {
        let allowed = (word.len() / 3).max(1);
        // The lengths are compared first, because the distance of a long text is slow to find.
        let edits = (typed.len() <= word.len() + allowed)
            .then(|| strsim::damerau_levenshtein(&typed, &letters(word)))?;
        (edits <= allowed).then_some((edits, word))
    };
    known.into_iter().filter_map(edits).min_by_key(|&(edits, _)| edits).map(|(_, word)| word)
}

#[test]
fn only_a_near_word_is_suggested() {
    let known = ["name", "data-dir", "capacity"];
    for (typed, meant) in [
        ("nmae", Some("name")),
        ("Data_Dir", Some("data-dir")),
        ("capasty", Some("capacity")),
        ("date", None),
        ("", None),
    ] {
        assert_eq!(nearest(typed, known), meant, "{typed}");
    }
}
