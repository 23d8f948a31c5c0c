//! What sizes count. They are whole numbers, so that room adds up exactly.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SizeUnit {
    Byte,
    /// A problem file's own unit, times ten to this power.
    PowerOfTen(i32),
}

impl SizeUnit {
    /// A size as messages show it.
    pub fn show(self, size: u128) -> String {
        match self {
            Self::Byte => caravan_cli::output::size(size.try_into().unwrap_or(u64::MAX)),
            Self::PowerOfTen(0) => size.to_string(),
            Self::PowerOfTen(power) => {
                format!("{size}e{power}").parse::<f64>().expect("it is a number").to_string()
            }
        }
    }

    /// Turns a size, or a size times a cost, back into the user's terms.
    pub fn undo(self, value: f64) -> f64 {
        match self {
            Self::Byte => value,
            // A tenth has no exact binary form, but ten has.
            Self::PowerOfTen(power @ ..0) => value / 10f64.powi(-power),
            Self::PowerOfTen(power) => value * 10f64.powi(power),
        }
    }
}
