//! Which of a batch's jobs should have a free CPU.

use super::batch::Batch;
use super::line::{Line, Shelf};
use super::pace;
use crate::policy::{Place, PolicyKind, Queue};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Choice {
    pub job: usize,
    pub lane: usize,
    /// A job that stands before this one is blocked, and will want the CPU back.
    pub borrowed: bool,
}

/// The CPU that is to be given out.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub slot: usize,
    /// It belongs to a blocked job with `preempt: false`.
    pub owned: bool,
    /// A job that has not started may have it.
    pub may_start: bool,
}

impl Batch {
    /// The lane that is furthest behind its rate.
    pub(super) fn due_lane(&self) -> usize {
        let lag = |lane: usize| self.lanes[lane].served_s / self.lanes[lane].rate;
        (0..self.lanes.len()).min_by(|&a, &b| lag(a).total_cmp(&lag(b))).unwrap_or(0)
    }

    pub(super) fn choose(&self, mut offer: Offer) -> Option<Choice> {
        if self.record.head.paused || self.is(PolicyKind::Kernel) {
            return None;
        }
        // `fifo` never lends: a job that has started counts against the CPUs even while it sleeps.
        offer.may_start &= !self.is(PolicyKind::Fifo) || self.started < self.record.head.cpus.len();
        let due = self.due_lane();
        (0..self.lanes.len())
            .find_map(|next| self.choose_in((due + next) % self.lanes.len(), offer))
    }

    fn choose_in(&self, lane: usize, offer: Offer) -> Option<Choice> {
        let line = &self.lanes[lane].line;
        let lender =
            line.shelf(Shelf::Asleep).find(|&(_, job)| self.live[job].slot == Some(offer.slot));
        let borrows = |place: Place| offer.owned || lender.is_some_and(|(first, _)| first < place);

        let few = 2 * line.cpus() - 1;
        let mut candidates: Vec<(Place, usize)> = line.shelf(Shelf::Held).take(few).collect();
        if offer.may_start {
            candidates.extend(line.shelf(Shelf::Unstarted).take(few));
            candidates.extend(line.shelf(Shelf::Unstoppable).take(1).filter(|c| !borrows(c.0)));
        }
        candidates.sort_unstable();
        let (place, job) = self.nearest(&candidates, line, offer.slot)?;
        Some(Choice { job, lane, borrowed: borrows(place) })
    }

    /// The first candidate, unless it would have to change CPUs and one that is as good need not.
    fn nearest(
        &self,
        candidates: &[(Place, usize)],
        line: &Line,
        slot: usize,
    ) -> Option<(Place, usize)> {
        let &(best, first) = candidates.first()?;
        let within_s = pace::slice_s(first, line.service_s(first), f64::INFINITY);
        let as_good = candidates.iter().enumerate().take_while(|&(before, &(place, _))| {
            let running_before = line.shelf(Shelf::Running).filter(|other| other.0 < place).count();
            let entitled = before + running_before < line.cpus();
            let level = best.rises && place.rises && place.class == best.class;
            entitled || (level && *place.level - *best.level < within_s)
        });
        let stays =
            |&&(_, job): &&(Place, usize)| self.live[job].slot.is_none_or(|last| last == slot);
        Some(as_good.map(|(_, candidate)| candidate).find(stays).copied().unwrap_or((best, first)))
    }

    /// How long the chosen job keeps the CPU.
    pub(super) fn slice_s(&self, choice: Choice) -> f64 {
        let line = &self.lanes[choice.lane].line;
        let growing =
            || pace::slice_s(choice.job, line.service_s(choice.job), line.until_s(choice.job));
        self.record.head.plan.quantum_s.unwrap_or_else(growing)
    }

    pub(super) fn reason(&self, choice: Choice) -> String {
        let own = self.lanes[choice.lane].line.reason(choice.job);
        match choice {
            Choice { borrowed: true, .. } => {
                "borrows the CPU from a job that is blocked".to_owned()
            }
            Choice { lane: 0, .. } => own.to_owned(),
            _ => format!("round-robin's share: {own}"),
        }
    }
}
