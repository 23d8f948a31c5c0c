//! The ways to forecast that a user can choose between.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A way to forecast a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// Ours: what transfers and heartbeats have taught about where the two rovers are going.
    #[default]
    Caravan,
    /// The published formula of Wu and others (2023), with guards.
    Badp,
    /// A moving average of the link's transfers, blind to position.
    Average,
}

impl Model {
    /// Every model, the default first.
    pub const ALL: [Self; 3] = [Self::Caravan, Self::Badp, Self::Average];

    fn name(self) -> &'static str {
        match self {
            Self::Caravan => "caravan",
            Self::Badp => "badp",
            Self::Average => "average",
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Model {
    type Err = UnknownModel;

    fn from_str(name: &str) -> Result<Self, UnknownModel> {
        Self::ALL
            .into_iter()
            .find(|model| model.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| UnknownModel(name.to_owned()))
    }
}

/// A name that no [`Model`] has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownModel(String);

impl fmt::Display for UnknownModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Model::ALL.map(Model::name).join(", ");
        write!(f, "there is no forecast model {:?}; choose one of {names}", self.0)
    }
}

impl std::error::Error for UnknownModel {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_round_trip_and_a_wrong_one_lists_the_right_ones() {
        for model in Model::ALL {
            assert_eq!(model.to_string().to_uppercase().parse(), Ok(model));
        }
        let error = "oracle".parse::<Model>().unwrap_err().to_string();
        assert!(error.contains("caravan, badp, average"), "{error}");
    }
}
