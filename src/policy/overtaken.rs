//! Keeps a stream of short arrivals from starving a job.
//!
//! For every nine seconds that later arrivals get, the older jobs are owed one. The oldest job gets
//! every second repayment, the next every fourth, and so on, so that few jobs are started. Jobs
//! that arrive together owe each other nothing.

use std::collections::BTreeSet;

use ordered_float::OrderedFloat;

use super::Queue;
use crate::ids::{JobId, index_by};
use crate::learner::SLICE_S;

const OWED: f64 = 1.0 / 9.0;
/// A debt this large is always worth a switch.
const MAX_DEBT_S: f64 = 1.0;

#[derive(Clone, Default)]
struct Account {
    arrival_s: OrderedFloat<f64>,
    service_s: f64,
    /// While the job is being repaid, the service at which the repayment ends.
    repaid_at_s: Option<f64>,
    /// A repayment started the job, which now holds a scarce place. All its service repays debt.
    always_repays: bool,
}

index_by!(JobId, Account);

#[derive(Default)]
pub(super) struct Overtaken {
    accounts: Vec<Account>,
    /// The jobs, oldest first. Excludes those being repaid, so that a sleeping one delays no other.
    by_age: BTreeSet<(OrderedFloat<f64>, JobId)>,
    debt_s: f64,
    repayments: u64,
}

impl Overtaken {
    /// The steps of a pipeline are all released at once, and so overtake nothing.
    pub fn arrive(&mut self, job: JobId, release_s: f64, queue: &dyn Queue) {
        self.accounts.resize(self.accounts.len().max(job.0 + 1), Account::default());
        let arrival_s = release_s.into();
        let service_s = queue.service_s(job.0);
        self.accounts[job] = Account { arrival_s, service_s, ..Account::default() };
        self.by_age.insert((arrival_s, job));
    }

    /// Called when the job starts after `max_running` has kept jobs waiting.
    pub fn admit_late(&mut self, job: JobId) {
        self.accounts[job].always_repays = self.accounts[job].repaid_at_s.is_some();
    }

    /// The job's turn is over, and it has had `service_s` in all.
    pub fn serve(&mut self, job: JobId, service_s: f64) {
        let account = &mut self.accounts[job];
        let more_s = service_s - std::mem::replace(&mut account.service_s, service_s);
        if account.repaid_at_s.take().is_some() {
            self.by_age.insert((account.arrival_s, job));
        } else if account.always_repays {
            self.debt_s -= more_s;
        } else if self.by_age.first().is_some_and(|oldest| oldest.0 < account.arrival_s) {
            self.debt_s += OWED * more_s;
        }
    }

    pub fn end(&mut self, job: JobId, size_s: Option<f64>) {
        self.serve(job, size_s.unwrap_or(self.accounts[job].service_s));
        self.by_age.remove(&(self.accounts[job].arrival_s, job));
    }

    /// Begins a repayment if the debt is worth a switch, and returns the job that gets it.
    pub fn repay(&mut self) -> Option<JobId> {
        let place = (self.repayments + 1).trailing_zeros() as usize;
        let &oldest = self.by_age.first()?;
        let newest_s = self.by_age.last()?.0;
        let next = self.by_age.iter().nth(place).filter(|(arrival_s, _)| *arrival_s < newest_s);
        let (arrival_s, job) = next.copied().unwrap_or(oldest);
        let account = &mut self.accounts[job];
        if self.debt_s < (SLICE_S + account.service_s / 4.0).min(MAX_DEBT_S) {
            return None;
        }
        account.repaid_at_s = Some(account.service_s + std::mem::take(&mut self.debt_s));
        self.by_age.remove(&(arrival_s, job));
        self.repayments += 1;
        Some(job)
    }

    pub fn owed_s(&self, job: JobId, service_s: f64) -> Option<f64> {
        Some((self.accounts[job].repaid_at_s? - service_s).max(SLICE_S))
    }
}
