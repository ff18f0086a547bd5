//! The folder that `record` fills. A load counts as done once its trace is there.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{read_limited, write_atomic, write_atomic_with};
use atamaraw_profile::read_plan;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, seconds};
use atamaraw_transport::platform::create_private_folder;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::measure::load::Load;

/// A recording's folder, locked against other recordings.
pub struct DataSet {
    folder: PathBuf,
    _lock: File,
}

/// What must stay the same for a recording to go on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// As it was typed. It is the plan that must match.
    pub profile: String,
    /// `None` for the control.
    pub plan: Option<Plan>,
    pub place: String,
    pub linger_seconds: f64,
    pub taps: bool,
    pub scores_sets: bool,
    /// A site's label is its place here. The list may grow.
    pub sites: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sets {
    pub set: Option<usize>,
    pub right_set: Option<usize>,
}

#[derive(Serialize)]
struct Note<'a> {
    #[serde(flatten)]
    load: &'a Load,
    #[serde(flatten)]
    sets: Sets,
}

impl DataSet {
    /// Takes a new or empty folder, or an earlier recording on the same terms.
    pub fn open(folder: &Path, terms: &Terms) -> Result<Self> {
        let open = || {
            create_private_folder(folder)?;
            let manifest = folder.join(MANIFEST);
            let mut names = fs::read_dir(folder)?.flatten().map(|entry| entry.file_name());
            ensure!(
                manifest.exists() || names.all(|name| name.to_string_lossy().starts_with('.')),
                "it holds something else; name a new or an empty folder"
            );
            let _lock = File::create(folder.join(".lock"))?;
            _lock.try_lock().context("another recording is using it")?;
            if manifest.exists() {
                let mut earlier = read_terms(&manifest).context(MANIFEST)?;
                // Only what has been recorded binds, so that a mistyped command can be corrected.
                if let Some(label) = highest_label(folder)? {
                    earlier.sites.truncate(label.saturating_add(1));
                    terms.check_against(&earlier)?;
                }
            }
            write_json(&manifest, &Versioned { version: VERSION, content: terms })?;
            Ok(Self { folder: folder.to_owned(), _lock })
        };
        open().with_context(|| format!("cannot record in {}", folder.display()))
    }

    /// Whether this load's trace is there.
    pub fn has(&self, name: &str) -> bool {
        fs::metadata(self.folder.join(name)).is_ok_and(|file| file.is_file() && file.len() > 0)
    }

    /// Stores a load's trace and its notes.
    pub fn keep(&self, name: &str, load: &Load, sets: Sets, cells: &[Cell]) -> Result<()> {
        write_json(&self.place("loads", &format!("{name}.json"))?, &Note { load, sets })?;
        let _ = fs::remove_file(self.folder.join("failed").join(format!("{name}.json")));
        write_trace(&self.folder.join(name), cells)
    }

    /// Stores what an observer saw of a load.
    pub fn keep_tap(&self, view: &str, name: &str, frames: &[Cell]) -> Result<()> {
        write_trace(&self.place(&format!("tap/{view}"), name)?, frames)
    }

    /// Notes why a load has no trace.
    pub fn set_aside(&self, name: &str, load: &Load) -> Result<()> {
        write_json(&self.place("failed", &format!("{name}.json"))?, load)
    }

    /// The anonymity sets that were noted for a kept load.
    pub fn sets(&self, name: &str) -> Result<Sets> {
        let path = self.folder.join("loads").join(format!("{name}.json"));
        let sets = serde_json::from_slice(&read_limited(&path, LARGEST_JSON)?);
        sets.with_context(|| format!("cannot read {}", path.display()))
    }

    fn place(&self, subfolder: &str, file: &str) -> Result<PathBuf> {
        let folder = self.folder.join(subfolder);
        create_private_folder(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(folder.join(file))
    }
}

impl Terms {
    fn check_against(&self, earlier: &Self) -> Result<()> {
        ensure!(
            self.plan == earlier.plan,
            "it was recorded with {:?}, under another plan",
            earlier.profile
        );
        ensure!(self.place == earlier.place, "it was recorded on {:?}", earlier.place);
        ensure!(
            self.sites.starts_with(&earlier.sites),
            "it was recorded from another list; new sites may only be added at the end"
        );
        ensure!(
            (self.linger_seconds, self.taps, self.scores_sets)
                == (earlier.linger_seconds, earlier.taps, earlier.scores_sets),
            "it was recorded with another --linger, --tap or --score-sets; see its {MANIFEST}"
        );
        Ok(())
    }
}

fn highest_label(folder: &Path) -> Result<Option<usize>> {
    let label = |entry: fs::DirEntry| entry.file_name().to_str()?.split_once('-')?.0.parse().ok();
    Ok(fs::read_dir(folder)?.flatten().filter_map(label).max())
}

fn read_terms(path: &Path) -> Result<Terms> {
    let text = read_limited(path, LARGEST_JSON)?;
    let Versioned::<Map<String, Value>> { version, mut content } = serde_json::from_slice(&text)?;
    ensure!(
        (1..=VERSION).contains(&version),
        "it has version {version}, and this program knows 1 to {VERSION}"
    );
    // Version 1 holds a plan of an earlier format, which is migrated as a profile's is.
    let stored = content.insert("plan".into(), Value::Null).filter(|plan| !plan.is_null());
    let plan = stored.map(read_plan).transpose().context("its plan is unusable")?;
    Ok(Terms { plan, ..Terms::deserialize(Value::Object(content))? })
}

fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_atomic(path, (serde_json::to_string_pretty(value)? + "\n").as_bytes())
}

fn write_trace(path: &Path, cells: &[Cell]) -> Result<()> {
    let first = cells.first().map_or(0, |cell| cell.time());
    write_atomic_with(path, |file| {
        for cell in cells {
            writeln!(file, "{:.6}\t{}", seconds(cell.time() - first), cell.direction().sign())?;
        }
        Ok(())
    })
}

const MANIFEST: &str = "recording.json";
const VERSION: u32 = 2;
const LARGEST_JSON: u64 = 256_000_000;

#[cfg(test)]
mod tests {
    use atamaraw_profile::build::Tamaraw;

    use super::*;

    fn terms() -> Terms {
        Terms {
            profile: "tamaraw".into(),
            plan: Some(Tamaraw::plain("40-12".parse().unwrap(), 100).plan().unwrap()),
            place: "the public Tor network".into(),
            linger_seconds: 2.0,
            taps: true,
            scores_sets: false,
            sites: ["https://a.test", "https://b.test", "https://c.test"].map(String::from).into(),
        }
    }

    #[test]
    fn a_version_1_recording_goes_on_only_on_its_own_terms_and_in_one_process() {
        let (folder, terms) = (tempfile::tempdir().unwrap(), terms());
        let fixture = include_str!("../../../fixtures/recording_v1.json");
        fs::write(folder.path().join(MANIFEST), fixture).unwrap();
        fs::write(folder.path().join("1-0"), "0\t1\n").unwrap();
        let refusal =
            |terms: &Terms| format!("{:#}", DataSet::open(folder.path(), terms).err().unwrap());
        for (changed, cause) in [
            (Terms { plan: None, ..terms.clone() }, "with \"tamaraw\""),
            (Terms { place: "the test bed".into(), ..terms.clone() }, "on \"the public"),
            (Terms { sites: terms.sites[..1].to_vec(), ..terms.clone() }, "another list"),
            (Terms { taps: false, ..terms.clone() }, "--tap"),
        ] {
            assert!(refusal(&changed).contains(cause), "{}", refusal(&changed));
        }
        let _open = DataSet::open(folder.path(), &terms).unwrap();
        assert!(refusal(&terms).contains("another recording is using it"));
        assert_eq!(read_terms(&folder.path().join(MANIFEST)).unwrap(), terms);
    }

    #[test]
    fn only_traces_bind_a_recording_to_its_terms() {
        let folder = tempfile::tempdir().unwrap();
        let open = |terms: &Terms| DataSet::open(folder.path(), terms).unwrap();
        drop(open(&Terms { plan: None, ..terms() }));
        let set = open(&terms());
        fs::write(folder.path().join("0-0"), "0\t1\n").unwrap();
        fs::write(folder.path().join("0-1"), "").unwrap();
        assert!(set.has("0-0") && !set.has("0-1"));
        drop(set);
        let sites = ["https://a.test", "https://corrected.test"].map(String::from).into();
        open(&Terms { profile: "tamaraw-40-12-100".into(), sites, ..terms() });
    }
}
