//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

#[deprecated(note = "use PlacementPolicy")]
pub use crate::PlacementPolicy as Contender;
#[deprecated(note = "use ScenarioBuilder")]
pub type Draft = crate::ScenarioBuilder;
#[deprecated(note = "use SettingsFile")]
pub type Sheet = crate::SettingsFile;
#[deprecated(note = "use TestbedWorld")]
pub type Stage = crate::TestbedWorld;
#[deprecated(note = "use FirstTryCounter")]
pub type Tries = crate::FirstTryCounter;

pub(crate) mod fleet_names {
    #[deprecated(note = "use SimCard")]
    pub type Card = crate::fleet::SimCard;
    #[deprecated(note = "use SimPut")]
    pub type Put = crate::fleet::SimPut;
    #[deprecated(note = "use RoverSetup")]
    pub type Setup = crate::fleet::RoverSetup;
    #[deprecated(note = "use TransferStep")]
    pub type Shipment = crate::fleet::TransferStep;
}

pub(crate) mod load_names {
    #[deprecated(note = "use BalancePolicy")]
    pub use crate::load::BalancePolicy as Contender;
    #[deprecated(note = "use LoadFigure")]
    pub type Figure = crate::load::LoadFigure;
    #[deprecated(note = "use LoadResult")]
    pub type Outcome = crate::load::LoadResult;
    #[deprecated(note = "use AccessPattern")]
    pub use crate::load::AccessPattern as Pattern;
    #[deprecated(note = "use FileRequest")]
    pub type Request = crate::load::FileRequest;
    #[deprecated(note = "use LoadScenario")]
    pub type Scenario = crate::load::LoadScenario;
    #[deprecated(note = "use LoadScenarioError")]
    pub use crate::load::LoadScenarioError as Unfit;
    #[deprecated(note = "use RequestGenerator")]
    pub type Workload = crate::load::RequestGenerator;
}

pub(crate) mod sharing_names {
    #[deprecated(note = "use ReplicaPolicy")]
    pub use crate::sharing::ReplicaPolicy as Contender;
    #[deprecated(note = "use ReplicaSample")]
    pub type Moment = crate::sharing::ReplicaSample;
    #[deprecated(note = "use ReplicaResult")]
    pub type Outcome = crate::sharing::ReplicaResult;
    #[deprecated(note = "use ReplicaScenario")]
    pub type Setting = crate::sharing::ReplicaScenario;
    #[deprecated(note = "use ReplicaRun")]
    pub type Tally = crate::sharing::ReplicaRun;
}

pub(crate) mod study_names {
    #[deprecated(note = "use PlacementResult")]
    pub type Outcome = crate::study::PlacementResult;
}
