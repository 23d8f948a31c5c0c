//! What every report is made of: a page that needs no network and runs no script, and its tables.

use maud::{DOCTYPE, Markup, PreEscaped, html};

const STYLE: &str = "
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; margin: 0 auto;
       max-width: 66rem; padding: 1rem 1rem 4rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 }
h2 { margin: 2.2rem 0 .4rem; padding-bottom: .2rem; border-bottom: 1px solid #ddd }
p { margin: .5rem 0 }
.aside { color: #595959; font-size: .9rem }
.verdict { padding: .6rem .9rem; margin: 1rem 0;
           border-left: 4px solid #009e73; background: #eaf7f2 }
.verdict.bad { border-color: #d55e00; background: #fdf0e6 }
.charts { display: grid; gap: 1rem 2rem; margin: 1rem 0;
          grid-template-columns: repeat(auto-fill, minmax(min(100%, 24rem), 1fr)) }
.map { max-width: 36rem }
svg { display: block; width: 100%; height: auto }
.table { overflow-x: auto; margin: .5rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem 1.1rem .25rem 0; border-bottom: 1px solid #eee; text-align: left;
         white-space: nowrap }
th { color: #595959 }
th:first-child, td:first-child { position: sticky; left: 0; background: #fff;
                                 max-width: 45vw; overflow: hidden; text-overflow: ellipsis }
details { padding: .35rem 0; border-bottom: 1px solid #eee }
summary { cursor: pointer }
summary b { color: #b04a00 }
pre { white-space: pre-wrap; font-size: .8rem }
";

/// A whole page. `style` adds to the usual style sheet.
pub fn document(title: &str, style: &'static str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) (PreEscaped(style)) }
            }
            body { (body) }
        }
    };
    page.into_string()
}

/// A table that scrolls sideways on a narrow screen. Without rows it is nothing.
pub fn table(headings: &[impl AsRef<str>], rows: &[Vec<String>]) -> Markup {
    html! {
        @if !rows.is_empty() {
            div.table tabindex="0" {
                table {
                    thead { tr { @for heading in headings { th { (heading.as_ref()) } } } }
                    tbody { @for row in rows { tr { @for cell in row { td { (cell) } } } } }
                }
            }
        }
    }
}
