//! Writes a user's text as a CSV cell that no terminal obeys and no spreadsheet runs as a formula.

/// What gets an apostrophe in front where a cell may begin. An apostrophe gets one too, so that two
/// labels never give the same cell.
const GUARDED: &str = "=+-@＝＋－＠'";

/// A label as a CSV cell, in quotes only if it needs them.
pub fn cell(label: &str) -> String {
    if label.contains([',', ';', '"']) { quoted_cell(label) } else { guard(label) }
}

/// A label as a CSV cell in quotes.
pub fn quoted_cell(label: &str) -> String {
    format!("\"{}\"", guard(label).replace('"', "\"\""))
}

/// The text of a cell without the apostrophes that [`cell`] adds.
pub fn unguard(text: &str) -> String {
    let kept = letters(text).filter(|&(letter, at_start)| !(at_start && letter == '\''));
    kept.map(|(letter, _)| letter).collect()
}

fn guard(label: &str) -> String {
    let is_integer = label.parse::<i64>().is_ok();
    let mut text = String::new();
    for (letter, at_start) in letters(label) {
        if at_start && GUARDED.contains(letter) && !is_integer {
            text.push('\'');
        }
        if letter.is_control() { text.extend(letter.escape_default()) } else { text.push(letter) }
    }
    text
}

/// Each letter, and whether a spreadsheet may see a cell begin there. One that expects another
/// separator ignores our quotes, and splits the text at its commas or semicolons.
fn letters(text: &str) -> impl Iterator<Item = (char, bool)> {
    text.chars().scan(true, |at_start, letter| {
        let is_padding = letter == '"' || letter.is_whitespace() && !letter.is_control();
        let next = matches!(letter, ',' | ';') || *at_start && is_padding;
        Some((letter, std::mem::replace(at_start, next)))
    })
}

#[test]
fn no_name_can_become_a_formula_or_leave_its_cell() {
    let names = ["rover-1", "=1+1", " @x", r#"a";-2,"+3"#, "'a"];
    let cells = [r#""rover-1""#, r#""'=1+1""#, r#"" '@x""#, r#""a"";'-2,""'+3""#, r#""''a""#];
    assert_eq!(names.map(quoted_cell), cells);
    assert_eq!(names.map(|name| unguard(&guard(name))), names);
}
