//! `soonest bounds`.

use serde::Serialize;

use super::ExitReason;
use super::formats::{print, print_json};
use crate::error::{Result, refuse};
use crate::policy::{DEFAULT_LAMBDA, DEFAULT_RHO};
use crate::report::{Align, Table};
use crate::settings::quantity;
use crate::theory::bounds::{Bounds, robustness};
use crate::theory::tails::Tail;

/// Print the paper's worst-case ratios to the optimum
#[derive(Debug, Serialize, clap::Args)]
pub(super) struct Args {
    /// n: how many jobs
    #[arg(short, long = "jobs", visible_alias = "n", value_name = "N")]
    n: usize,
    /// B: how many of them have a prediction
    #[arg(short, long = "predicted", visible_alias = "b", value_name = "B", default_value_t = 0)]
    b: usize,
    /// λ: the share of the CPU that follows the predictions
    #[arg(long, default_value_t = DEFAULT_LAMBDA, value_parser = quantity::fraction, allow_negative_numbers = true)]
    lambda: f64,
    /// ρ: by how much breakpoints exceed predictions on average
    #[arg(long, default_value_t = DEFAULT_RHO, value_parser = quantity::fraction, allow_negative_numbers = true)]
    rho: f64,
    /// n·η/OPT, where η is the sum of the predictions' absolute errors
    #[arg(long, default_value_t = 0.0, value_parser = quantity::non_negative, allow_negative_numbers = true)]
    error: f64,
    /// r of the power tail (1+t)^-r, above 0.5 and at most 1
    #[arg(long, value_name = "R", default_value_t = 0.51, value_parser = quantity::fraction)]
    tail: f64,
    /// Print JSON
    #[arg(long)]
    #[serde(skip)]
    json: bool,
}

#[derive(Serialize)]
struct BoundRow {
    name: &'static str,
    /// `None` where nothing is proved.
    ratio: Option<f64>,
    meaning: String,
    /// The bound holds only in the limit, as n grows.
    is_limit: bool,
}

#[derive(Serialize)]
struct BoundsJson<'a> {
    format: u32,
    #[serde(flatten)]
    given: &'a Args,
    alpha_exponential: f64,
    alpha_power: f64,
    bounds: Vec<BoundRow>,
}

impl Args {
    pub fn execute(self) -> Result<ExitReason> {
        if self.n == 0 || self.b > self.n {
            refuse!("give at least one job, and no more predictions than jobs");
        }
        if self.tail <= 0.5 {
            refuse!(
                "the theorem needs a --tail above 0.5; the row for heavy tails is the limit there"
            );
        }
        let alpha_exponential = Tail::Exponential.alpha();
        let alpha_power = Tail::Power(self.tail).alpha();
        let bounds = self.rows(alpha_exponential, alpha_power);
        if self.json {
            print_json(&BoundsJson {
                format: 1,
                given: &self,
                alpha_exponential,
                alpha_power,
                bounds,
            })?;
            return Ok(ExitReason::Success);
        }
        let table = |rows: &[BoundRow]| {
            let mut table = Table::new(&[Align::Right, Align::Left]);
            for BoundRow { ratio, meaning, .. } in rows {
                let ratio = ratio.map_or_else(|| "none".to_owned(), |ratio| format!("{ratio:.4}"));
                table.row([&ratio, meaning]);
            }
            table.render()
        };
        let (at_this_n, in_the_limit): (Vec<_>, Vec<_>) =
            bounds.into_iter().partition(|it| !it.is_limit);
        let Self { n, b, lambda, rho, error, .. } = self;
        print(&format!(
            "Worst-case ratios to the optimum, with λ = {lambda}, ρ = {rho} and error = {error}\n\n\
             At n = {n} and B = {b}:\n{}\n\
             Those of rr and 2/(1−λ) hold for every run of the fluid model. The others are\n\
             averages over the policy's random choices and a random choice of predicted jobs.\n\n\
             Only as n grows with the same B/n, no algorithm does better than:\n{}\n\
             These are limits, so a ratio at this n may well be lower.\n",
            table(&at_this_n),
            table(&in_the_limit)
        ))?;
        Ok(ExitReason::Success)
    }

    fn rows(&self, exponential: f64, power: f64) -> Vec<BoundRow> {
        let bounds = Bounds::new(self.n, self.b);
        let switch = match (self.rho, self.error) {
            (0.0, 0.0) => Some(bounds.switch_exact()),
            (0.0, _) => None,
            (rho, error) => Some(bounds.switch(rho, error)),
        };
        let robust = Some(robustness(self.lambda)).filter(|it| it.is_finite());
        let mix = switch.map(|it| it / self.lambda).into_iter().chain(robust).reduce(f64::min);
        let limit = |name, ratio, meaning: &str| BoundRow {
            name,
            ratio,
            meaning: meaning.to_owned(),
            is_limit: true,
        };
        // With a single job every policy is optimal.
        let of_n = |name, ratio, meaning| BoundRow {
            is_limit: false,
            ..limit(name, if self.n == 1 { Some(1.0) } else { ratio }, meaning)
        };
        let exact = Some(bounds.switch_exact());
        let by_exponential = format!("by the exponential tail (α = {exponential:.4})");
        let by_power = format!("by the power tail with r = {} (α = {power:.4})", self.tail);
        let heavy = bounds.floor_by_heavy_tails();
        vec![
            of_n("rr", Some(bounds.round_robin()), "rr"),
            of_n("switch_exact", exact, "switch, with exact predictions and ξ = 1"),
            of_n("crrr_lower", Some(bounds.crrr_lower()), "crrr, with a true order: at least"),
            of_n("crrr_upper", Some(bounds.crrr()), "crrr, with a true order: at most"),
            of_n("switch_rtc", Some(bounds.switch_rtc()), "switch-rtc, with exact predictions"),
            of_n("switch", switch, "switch, with this ρ and error"),
            of_n("preferential", mix, "preferential, with this λ, ρ and error"),
            of_n("robustness", robust, "preferential, whatever the predictions: 2/(1−λ)"),
            of_n("earlier", Some(bounds.earlier()), "the authors' earlier algorithm (2023)"),
            of_n("lower", Some(bounds.floor()), "no algorithm does better than this"),
            limit("lower_heavy_tails", Some(heavy), "by the heaviest tails (α = √2)"),
            limit("lower_exponential", Some(bounds.floor_by_tail(exponential)), &by_exponential),
            limit("lower_power", Some(bounds.floor_by_tail(power)), &by_power),
        ]
    }
}
