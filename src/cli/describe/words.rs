//! The parts of a plan in plain words.

use atamaraw_proto::plan::{CERTAIN, Condition, Gauge, Length, Opening};
use atamaraw_proto::shaper::{Micros, seconds};

/// An interval as frames a second.
pub fn rate(interval: Micros) -> String {
    let rate = 1.0 / seconds(interval);
    format!("{rate:.*}", usize::from(rate < 20.0))
}

pub fn length(length: Length) -> String {
    match length {
        Length::Time(length) => time(length),
        Length::Multiple(multiple) => format!("L = {multiple}"),
    }
}

/// Seconds, to the millisecond.
pub fn time(time: Micros) -> String {
    format!("{} s", (1000.0 * seconds(time)).round() / 1000.0)
}

/// The least and the greatest of some values, once if they read alike.
pub fn span<T: Ord + Copy>(values: impl Iterator<Item = T>, show: impl Fn(T) -> String) -> String {
    let values = Vec::from_iter(values);
    let ends = values.iter().min().into_iter().chain(values.iter().max());
    let mut ends = Vec::from_iter(ends.map(|&value| show(value)));
    ends.dedup();
    ends.join(" to ")
}

/// What makes the bridge leave a resting state.
pub fn causes(opening: &Opening) -> String {
    let down = Gauge::DownBacklog.now().at_least(opening.down_backlog.into());
    Vec::from_iter([down].iter().chain(&opening.up).map(condition)).join(", or ")
}

/// Conditions that must all hold.
pub fn conditions(all: &[Condition]) -> String {
    match all {
        [] => "always".to_owned(),
        _ => Vec::from_iter(all.iter().map(condition)).join(" and "),
    }
}

fn condition(&Condition { gauge, window, at_least, at_most }: &Condition) -> String {
    let amount = match (at_least, at_most) {
        (_, None) => format!("≥ {at_least}"),
        (_, Some(most)) if most == at_least => most.to_string(),
        (0, Some(most)) => format!("≤ {most}"),
        (_, Some(most)) => format!("{at_least} to {most}"),
    };
    let window = time(window);
    match gauge {
        Gauge::UpBacklog => format!("{amount} wait to go up"),
        Gauge::DownBacklog => format!("{amount} wait to come down"),
        Gauge::UpBurst => format!("a burst of {amount} goes up"),
        Gauge::UpData => format!("{amount} up in {window}"),
        Gauge::DownData => format!("{amount} down in {window}"),
        Gauge::UpSurplus => format!("{amount} more up than down in {window}"),
        Gauge::Requests => format!("{amount} requests in {window}"),
        Gauge::UpUse => format!("{amount}% used up in {window}"),
        Gauge::DownUse => format!("{amount}% used down in {window}"),
        Gauge::Busier if at_least == 0 => format!("{amount} each way in {window}"),
        Gauge::Busier => format!("{amount} the busier way in {window}"),
        Gauge::Demand => format!("{amount} queued in {window}"),
        Gauge::PageDemand => format!("{amount} queued since the page began"),
        Gauge::Set => format!("the model names set {at_least}"),
        Gauge::More => {
            let [least, most] = [at_least, at_most.unwrap_or(CERTAIN)]
                .map(|odds| 100.0 * odds as f64 / CERTAIN as f64);
            format!("more is {least:.0} to {most:.0}% likely")
        }
        Gauge::Soon => format!("{amount} are forecast soon"),
        Gauge::Left => format!("{amount} are forecast in all"),
        Gauge::NoForecast => format!("{amount} forecasts are missing"),
    }
}
