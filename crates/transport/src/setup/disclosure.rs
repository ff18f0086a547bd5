//! Says in plain words what a profile hides, for `setup` and `status`.

use atamaraw_profile::built_in_names;
use serde::Serialize;

/// What a watcher of the connection learns under one profile.
#[derive(Serialize)]
pub struct Disclosure {
    /// One sentence on what they can learn.
    pub shows: String,
    /// One sentence on what they cannot.
    pub hides: &'static str,
    /// Whether it hides next to nothing on today's pages.
    pub is_weak: bool,
    /// Why the default would serve most people better, unless this is the default.
    pub warning: Option<String>,
}

impl Disclosure {
    /// `paths` is the number of ways in which an opening of its plan can look in a minute.
    pub fn of(profile: &str, paths: Option<u64>) -> Self {
        let is_tamaraw =
            profile == "adaptive" || profile == "tamaraw" || profile.starts_with("tamaraw-");
        // A folder may hold any plan, so only its count can vouch for it.
        let has_many = paths.is_none_or(|paths| paths > MOST_PATHS);
        let is_weak = is_tamaraw || has_many && !built_in_names().contains(&profile);
        let (shows, hides) = match paths {
            _ if profile == CONSTANT => (
                "when you begin and, to within minutes, when you stop".to_owned(),
                "They cannot see when you open a page, how large it is, or which site it is from.",
            ),
            _ if is_weak => (
                "when each page loads, and nearly how large it is, which is often enough to name its site".to_owned(),
                "They cannot read your traffic, or see its exact timing.",
            ),
            Some(1) => (
                "when each page loads".to_owned(),
                "They cannot tell one page from another by its first minute, or see single keystrokes.",
            ),
            _ => (
                format!(
                    "when each page loads, and which of {} patterns it follows in its first minute, which {}",
                    paths.map_or("very many".into(), |paths| paths.to_string()),
                    if has_many { "may be enough to name its site" } else { "hints at its size" }
                ),
                "They cannot tell apart the pages that follow the same pattern, or see single keystrokes.",
            ),
        };
        let shows =
            format!("Someone who watches your connection can see that you use atamaraw, {shows}.");
        Self { shows, hides, is_weak, warning: warning(profile, is_weak) }
    }
}

fn warning(profile: &str, is_weak: bool) -> Option<String> {
    const RARE: &str =
        "A watcher can see which profile you use, and this one is rare, so it marks you out.";
    let fault = match profile {
        DEFAULT => return None,
        CONSTANT => {
            return Some(format!(
                "The profile {CONSTANT} hides the most, and costs the most data. {RARE}"
            ));
        }
        _ if is_weak => "hides next to nothing on today's pages",
        _ if profile.starts_with("budget") => {
            "was made for the pages of 2014, and is slow on today's"
        }
        _ => "is not the default",
    };
    Some(format!(
        "The profile {} {fault}. {RARE} For the default, run `atamaraw setup` with `--profile {DEFAULT}`.",
        profile.escape_debug()
    ))
}

/// More paths than this in a minute can tell most of the popular sites apart.
const MOST_PATHS: u64 = 1000;
const DEFAULT: &str = "web";
const CONSTANT: &str = "constant";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_default_has_no_warning_and_tamaraws_kin_and_plans_of_many_paths_are_weak() {
        for (profile, paths, is_weak, shown, warned) in [
            ("web", Some(36), false, "which of 36 patterns", None),
            ("web-strong", Some(15), false, "which of 15 patterns", Some("is rare")),
            ("/etc/tor/mine", Some(40), false, "40 patterns", Some("is rare")),
            ("/etc/tor/mine", Some(33_762), true, "name its site", Some("next to nothing")),
            ("budget-fast", None, false, "very many patterns", Some("2014")),
            ("constant", Some(1), false, "when you stop", Some("hides the most")),
            ("budget", Some(186_663), false, "may be enough to name", Some("2014")),
            ("adaptive", Some(9), true, "name its site", Some("next to nothing")),
            ("tamaraw-5-2-100", Some(9), true, "name its site", Some("next to nothing")),
        ] {
            let Disclosure { shows, warning, is_weak: found, .. } = Disclosure::of(profile, paths);
            assert!(found == is_weak && shows.contains(shown), "{profile}: {shows}");
            assert_eq!(warning.is_some(), warned.is_some(), "{profile}");
            assert!(
                warning
                    .zip(warned)
                    .is_none_or(|(it, part)| it.contains(part) && it.contains("marks you"))
            );
        }
    }
}
