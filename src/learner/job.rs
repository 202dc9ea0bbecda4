//! What the learner has seen of one job.

use super::design::Features;
use super::forecast::Forecast;
use super::regression::{Normal, Observation};
use crate::ids::{JobId, index_by};

/// Smaller sizes count as this, so that each has a logarithm.
pub(super) const MIN_SIZE_S: f64 = 1e-6;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    /// The job has not arrived, or was cut short.
    #[default]
    Absent,
    Present,
    /// The job ran to its end, so its service is its size.
    Complete,
}

#[derive(Default)]
pub(super) struct JobStats {
    pub state: State,
    /// The job has arrived, or was announced by `Learner::foresee`.
    pub is_known: bool,
    /// The job was released after the start of its batch.
    pub is_late: bool,
    pub mostly_waits: bool,
    pub kind: usize,
    pub features: Features,
    pub prediction_s: Option<f64>,
    pub rank: Option<f64>,
    pub service_s: f64,
    /// `None` until the job has shown progress, which most never do.
    pub forecast: Option<Box<Forecast>>,
    /// The leave-one-out estimate of the log size, if the job was a row of its kind's latest fit.
    pub left_out: Option<Box<Normal>>,
}

index_by!(JobId, JobStats);

impl JobStats {
    pub fn forecast(&self) -> Forecast {
        self.forecast.as_deref().copied().unwrap_or_default()
    }

    pub fn is_present(&self) -> bool {
        self.state == State::Present
    }

    /// Whether the job is present without a prediction, and so must be estimated from other jobs.
    pub fn is_unpredicted(&self) -> bool {
        self.is_present() && self.prediction_s.is_none()
    }

    /// The job's size, if it has ended or has a forecast from its progress.
    pub fn size_s(&self) -> Option<f64> {
        match self.state {
            State::Complete => Some(self.service_s.max(MIN_SIZE_S)),
            State::Present => Some(self.forecast().size_s(self.service_s)?.max(MIN_SIZE_S)),
            State::Absent => None,
        }
    }

    /// What has been observed of the job's log size.
    pub fn observation(&self) -> Option<Observation> {
        let variance = if self.is_present() { self.forecast().variance() } else { 0.0 };
        match self.size_s() {
            Some(size_s) => Some(Observation::About { value: size_s.ln(), variance }),
            None if self.service_s > 0.0 => Some(Observation::AtLeast(self.service_s.ln())),
            None => None,
        }
    }
}
