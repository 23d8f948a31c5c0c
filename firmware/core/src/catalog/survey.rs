//! Finds the stripes that need repair, in the order in which they should get it.
//!
//! That order depends on who is absent, so no index has it. Instead the stripes are walked once for
//! each rank that occurs, and each walk also finds the next rank.

use std::io;

use serde::{Deserialize, Serialize};

use super::request::TODO_PAGE;
use super::rows::{self, StripeRow};
use super::{Cursor, Editor, SurveyPage, TablesMut};
use crate::Absent;

const ROWS: usize = 1024;

/// How safe a stripe is without its absent holders, and then how far it is from the most urgent.
type Rank = (u8, u8);

#[derive(Default, Serialize, Deserialize)]
struct Walk {
    /// The rank that it collects. The first walk only looks for the lowest.
    rank: Option<Rank>,
    next_rank: Option<Rank>,
    after: Option<Vec<u8>>,
}

impl<T: TablesMut> Editor<'_, T> {
    pub(super) fn survey(
        &self,
        after: Option<&Cursor>,
        absent: &Absent,
        critical: bool,
    ) -> io::Result<SurveyPage> {
        let mut walk: Walk =
            after.and_then(|at| postcard::from_bytes(&at.0).ok()).unwrap_or_default();
        let rows = rows::all_stripes().page(self.tables, walk.after.take().as_deref(), ROWS)?;
        let (catalog, me) = (self.catalog(), self.author.rover);
        let mut page = SurveyPage { forgotten: catalog.forgotten()?, ..SurveyPage::default() };
        let holders = |row: &StripeRow| {
            Vec::from_iter(row.holdings.iter().filter(|it| !it.slots.is_empty()).map(|it| it.rover))
        };
        for bundle in rows.chunk_by(|(_, one), (_, other)| one.id.bundle == other.id.bundle) {
            let all = Vec::from_iter(bundle.iter().flat_map(|(_, row)| holders(row)));
            if all.contains(&me) {
                page.partners.extend(all);
            }
        }
        walk.after = rows.last().filter(|_| rows.len() == ROWS).map(|(key, _)| key.clone());
        for (key, row) in rows {
            // A rover that holds none of a stripe may still be the only one that can repair it.
            if !holders(&row).iter().any(|rover| *rover == me || absent.lost.contains(rover)) {
                continue;
            }
            let Some(stripe) = catalog.state(&row)? else { continue };
            let left = stripe.without(&absent.written_off(&stripe));
            let safety = left.holders.safety();
            if !stripe.needs_survey(&left, me) || (safety.survives() == 0) != critical {
                continue;
            }
            let rank = Some((safety.0, !stripe.urgency));
            if rank == walk.rank {
                page.stripes.push(stripe);
            } else if rank > walk.rank {
                walk.next_rank = walk.next_rank.or(rank).min(rank);
            }
            if page.stripes.len() == TODO_PAGE {
                walk.after = Some(key);
                break;
            }
        }
        if walk.after.is_none() {
            walk.rank = walk.next_rank.take();
        }
        if walk.after.is_some() || walk.rank.is_some() {
            page.next = Some(Cursor(postcard::to_stdvec(&walk).map_err(io::Error::other)?));
        }
        Ok(page)
    }
}
