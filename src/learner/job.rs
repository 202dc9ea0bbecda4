//! What the learner has seen of one job.

use super::design::Features;
use super::forecast::Forecast;
use super::regression::{Normal, Seen};
use crate::ids::{JobId, index_by};

/// Smaller sizes count as this, so that each has a logarithm.
pub(super) const LEAST_SIZE_S: f64 = 1e-6;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    /// It has not arrived, or was cut short.
    #[default]
    Absent,
    Present,
    /// Its service is its whole size.
    Complete,
}

#[derive(Default)]
pub(super) struct Job {
    pub state: State,
    /// It has arrived, or is foreseen.
    pub is_known: bool,
    /// It was released after the start of its batch.
    pub is_late: bool,
    pub kind: usize,
    pub features: Features,
    pub prediction_s: Option<f64>,
    pub rank: Option<f64>,
    pub service_s: f64,
    pub forecast: Forecast,
    /// Its log size according to the other jobs, if it was a row of its kind's latest fit.
    pub left_out: Option<Normal>,
}

index_by!(JobId, Job);

impl Job {
    pub fn is_present(&self) -> bool {
        self.state == State::Present
    }

    /// Whether it has to go by what other jobs show.
    pub fn is_unpredicted(&self) -> bool {
        self.is_present() && self.prediction_s.is_none()
    }

    /// Once it has ended, or its progress tells.
    pub fn size_s(&self) -> Option<f64> {
        match self.state {
            State::Complete => Some(self.service_s.max(LEAST_SIZE_S)),
            State::Present => Some(self.forecast.size_s(self.service_s)?.max(LEAST_SIZE_S)),
            State::Absent => None,
        }
    }

    /// Of its log size.
    pub fn seen(&self) -> Option<Seen> {
        let variance = if self.is_present() { self.forecast.variance() } else { 0.0 };
        match self.size_s() {
            Some(size_s) => Some(Seen::About { value: size_s.ln(), variance }),
            None if self.service_s > 0.0 => Some(Seen::AtLeast(self.service_s.ln())),
            None => None,
        }
    }
}
