//! Tells a change in how a file is used from a run of luck.
//!
//! This is Page's cumulative sum: the `lead` is the most that changing would have saved, had it
//! been done at the best moment in the past. A fixed bar for it would be crossed by chance again
//! and again. So the bar rises with all that has been seen, a little where that is one-sided and a
//! lot where it is close, and under steady load the changes die out.

use serde::{Deserialize, Serialize};

/// The lowest bar, in copies: the one that a change costs, and a margin.
const LEAST: f64 = 3.0;
/// Where staying and changing are about as good, the lead must be this many standard deviations.
const DEVIATIONS: f64 = 2.0;
/// Where staying has been better, a lead's odds must be below one in (all that was seen) to this
/// power. Above 1, the chance of ever being fooled again tends to nothing.
const RARITY: f64 = 1.5;
/// Past this many copies' worth the past is halved, so that the bar is never above 128.
const MEMORY: f64 = 4096.0;
/// The lead that clears the bar when nothing else has been seen.
const CLEAR: f64 = DEVIATIONS * DEVIATIONS;

/// All amounts are in copies.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Cusum {
    for_staying: f64,
    /// Leaving out the lead.
    for_changing: f64,
    lead: f64,
}

impl Cusum {
    /// Enters what each choice would have saved, and returns whether that decides for changing.
    pub fn weigh(&mut self, staying: f64, changing: f64) -> bool {
        let lead = (self.lead + changing - staying).max(0.0);
        self.for_staying += staying;
        self.for_changing += self.lead + changing - lead;
        self.lead = lead;
        let past = self.for_staying + self.for_changing;
        if past > MEMORY {
            self.for_staying *= MEMORY / 2.0 / past;
            self.for_changing *= MEMORY / 2.0 / past;
        }
        let is_decided = changing > staying && lead >= self.bar();
        if is_decided {
            // The past is of a load that is over, whether or not the limits allow the change.
            *self = Self { lead: CLEAR, ..Self::default() };
        }
        is_decided
    }

    /// Whether changing would lately have been better.
    pub fn leans_to_changing(&self) -> bool {
        self.lead > 0.0
    }

    fn bar(&self) -> f64 {
        let seen = self.for_staying + self.for_changing + self.lead;
        let if_close = DEVIATIONS * seen.sqrt();
        // By chance, a lead grows by one with the inverse of these odds.
        let odds = (self.for_staying + 1.0) / (self.for_changing + 1.0);
        let if_one_sided = RARITY * libm::log(seen + 1.0) / libm::log(odds);
        let bar = if odds > 1.0 { if_close.min(if_one_sided) } else { if_close };
        bar.max(LEAST)
    }
}
