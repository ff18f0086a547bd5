//! Edits arti's TOML, and leaves its comments and layout as they are.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, Table, value};

use super::arti_files::files_with;
use super::bridge_line::{BridgeLine, is_our_bridge};
use super::config_file::{self, is_same};
use super::settings::{Edit, HostSettings, OTHER_BRIDGES, filled_lines};
use super::torrc::{CONFLUX, Config, PLUGIN};
use crate::TRANSPORT;

pub fn lines(settings: &HostSettings) -> Result<String> {
    let mut document = DocumentMut::new();
    configure(section(&mut document)?, settings, &settings.bridges)?;
    tune(&mut document)?;
    Ok(document.to_string())
}

pub fn apply(path: &Path, text: &[u8], settings: &HostSettings) -> Result<Edit> {
    for later in files_with(path).iter().skip_while(|file| !is_same(file, path)).skip(1) {
        ensure!(
            read(later)?.get(SECTION).is_none(),
            "{} has a [{SECTION}] of its own, which arti reads last; name that file with --config",
            later.display()
        );
    }
    let mut document = parse(text)?;
    let section = section(&mut document)?;
    let old = listed(section)?;
    configure(section, settings, &settings.bridges_or(old.iter().cloned())?)?;
    let others = old.iter().filter(|line| !is_our_bridge(line));
    let notes = others.map(|line| format!("Removed {line:?}: {OTHER_BRIDGES}.")).collect();
    tune(&mut document)?;
    Ok(Edit { text: document.to_string().into_bytes(), notes })
}

pub fn revert(text: &[u8], original: &[u8]) -> Result<Vec<u8>> {
    let (mut document, mut backup) = (parse(text)?, parse(original).context("bad backup")?);
    let had_section = backup.contains_key(SECTION);
    let (now, before) = (section(&mut document)?, section(&mut backup)?);

    let (mut added, old) = (listed(now)?, listed(before)?);
    added.retain(|line| !is_our_bridge(line) && !old.contains(line));
    for key in ["enabled", "bridges"] {
        match before.get(key) {
            Some(item) => set(now, key, item.clone()),
            None => drop(now.remove(key)),
        }
    }
    if !added.is_empty() {
        set(now, "bridges", list(old.into_iter().chain(added)));
    }
    set_transport(now, transports(before)?.into_iter().find(is_our_transport))?;
    if let Some(empty) = before.get(TRANSPORTS).filter(|_| !now.contains_key(TRANSPORTS)) {
        set(now, TRANSPORTS, empty.clone());
    }
    if now.is_empty() && !had_section {
        document.remove(SECTION);
    }
    let overrides = table(&mut document, OVERRIDES)?;
    for key in TUNING {
        match backup.get(OVERRIDES).and_then(|before| before.get(key)) {
            Some(item) => set(overrides, key, item.clone()),
            None => drop(overrides.remove(key)),
        }
    }
    if overrides.is_empty() && !backup.contains_key(OVERRIDES) {
        document.remove(OVERRIDES);
    }
    let reverted = document.to_string().into_bytes();
    let untouched = filled_lines(&laid_out(document)?).eq(filled_lines(&laid_out(backup)?));
    Ok(if untouched { original.to_vec() } else { reverted })
}

pub fn names_transport(text: &[u8]) -> bool {
    command(text).is_some()
}

/// The transport's path and arguments.
pub fn command(text: &[u8]) -> Option<Vec<String>> {
    let ours = transports(section(&mut parse(text).ok()?).ok()?)
        .ok()?
        .into_iter()
        .find(is_our_transport)?;
    let path = ours.get("path").and_then(|path| path.get("literal").unwrap_or(path).as_str());
    let arguments = ours.get("arguments").and_then(Item::as_array).into_iter().flatten();
    let words =
        [path.unwrap_or_default()].into_iter().chain(arguments.filter_map(|word| word.as_str()));
    Some(words.map(str::to_owned).collect())
}

pub fn bridges(text: &[u8]) -> Result<Vec<String>> {
    listed(section(&mut parse(text)?)?)
}

/// Those of the parameters that `setup` overrides which have a value, each as one line.
pub fn tuning(text: &[u8]) -> Result<Vec<String>> {
    let document = parse(text)?;
    let line = |key| {
        Some(format!("{OVERRIDES}.{key} = {}", document.get(OVERRIDES)?.get(key)?.as_integer()?))
    };
    Ok(TUNING.into_iter().filter_map(line).collect())
}

/// The settings that `status` needs, under tor's names. Each file overrides those before it.
pub fn as_torrc(files: Vec<PathBuf>) -> Result<Config> {
    let (mut enabled, mut config) = (None, Config::default());
    for file in &files {
        let mut document = read(file)?;
        if let Some(state) = document.get("storage").and_then(|it| it.get("state_dir")?.as_str()) {
            config.set("DataDirectory", (!state.contains('$')).then(|| state.to_owned()));
        }
        let section = section(&mut document)?;
        enabled = section.get("enabled").map_or(enabled, Item::as_bool);
        if section.contains_key("bridges") {
            config.set("Bridge", listed(section)?);
        }
        if section.contains_key(TRANSPORTS) {
            config.set(
                PLUGIN,
                transports(section)?.iter().any(is_our_transport).then(|| TRANSPORT.to_owned()),
            );
        }
    }
    // "auto", the default, means that any bridge turns them on.
    let enabled = enabled.unwrap_or(config.all("Bridge").next().is_some());
    config.set("UseBridges", [u8::from(enabled).to_string()]);
    // arti gives each stream one circuit.
    config.set(CONFLUX, ["0".to_owned()]);
    config.sources.torrc = files.first().cloned().unwrap_or_default();
    config.folders = vec![config.sources.torrc.with_file_name("arti.d")];
    config.files = files;
    Ok(config)
}

fn read(file: &Path) -> Result<DocumentMut> {
    let text = config_file::read(file)?.unwrap_or_default();
    parse(&text).with_context(|| format!("cannot use {}", file.display()))
}

fn tune(document: &mut DocumentMut) -> Result<()> {
    let overrides = table(document, OVERRIDES)?;
    TUNING.into_iter().for_each(|key| set(overrides, key, value(1)));
    Ok(())
}

fn configure(section: &mut Table, settings: &HostSettings, bridges: &[BridgeLine]) -> Result<()> {
    ensure!(
        bridges.iter().all(|bridge| bridge.fingerprint.is_some()),
        "arti needs the fingerprint in a bridge line"
    );
    // Even with no bridge yet: arti then refuses to start, and so sends nothing undefended.
    set(section, "enabled", value(true));
    set(section, "bridges", list(bridges.iter().map(BridgeLine::to_string)));

    let (path, arguments) = (&settings.program.path, &settings.program.arguments);
    let mut transport = Table::new();
    transport["protocols"] = value(Array::from_iter([TRANSPORT]));
    // arti would expand a variable.
    transport["path"] = match path.contains('$') {
        true => value(InlineTable::from_iter([("literal", path)])),
        false => value(path),
    };
    transport["arguments"] = value(Array::from_iter(arguments));
    set_transport(section, Some(transport))
}

/// TOML has several ways to write the section, and an edit leaves this one.
fn laid_out(mut document: DocumentMut) -> Result<Vec<u8>> {
    let section = section(&mut document)?;
    section.set_implicit(false);
    set_transport(section, transports(section)?.into_iter().find(is_our_transport))?;
    Ok(document.to_string().into_bytes())
}

fn parse(text: &[u8]) -> Result<DocumentMut> {
    let text = str::from_utf8(text).context("it is not UTF-8")?;
    text.parse().context("it is not valid TOML")
}

fn section(document: &mut DocumentMut) -> Result<&mut Table> {
    table(document, SECTION)
}

fn table<'a>(document: &'a mut DocumentMut, name: &str) -> Result<&'a mut Table> {
    let item = document.entry(name).or_insert_with(toml_edit::table);
    if let Some(inline) = item.as_inline_table() {
        *item = Item::Table(inline.clone().into_table());
    }
    item.as_table_mut().with_context(|| format!("its {name:?} is not a table"))
}

/// arti takes a list of lines, or one string of many.
fn listed(section: &Table) -> Result<Vec<String>> {
    let Some(item) = section.get("bridges") else { return Ok(Vec::new()) };
    let lines: Option<Vec<&str>> = match item.as_str() {
        Some(text) => Some(text.lines().collect()),
        None => item.as_array().and_then(|list| list.iter().map(|line| line.as_str()).collect()),
    };
    let lines = lines.context("its bridges.bridges is not a list of lines")?.into_iter();
    let lines = lines.map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    Ok(lines.map(str::to_owned).collect())
}

fn list(lines: impl Iterator<Item = String>) -> Item {
    let mut list = Array::from_iter(lines);
    if !list.is_empty() {
        list.iter_mut().for_each(|line| line.decor_mut().set_prefix("\n    "));
        list.set_trailing_comma(true);
        list.set_trailing("\n");
    }
    value(list)
}

fn transports(section: &Table) -> Result<ArrayOfTables> {
    match section.get(TRANSPORTS) {
        Some(item) if !item.as_array().is_some_and(Array::is_empty) => {
            let tables = item.clone().into_array_of_tables().ok();
            tables.context("its bridges.transports is not a list of tables")
        }
        _ => Ok(ArrayOfTables::new()),
    }
}

fn set_transport(section: &mut Table, ours: Option<Table>) -> Result<()> {
    let mut transports = transports(section)?;
    transports.retain(|transport| !is_our_transport(transport));
    transports.extend(ours);
    // The key goes too, since it may bear the spacing of an inline list.
    section.remove(TRANSPORTS);
    if !transports.is_empty() {
        section.insert(TRANSPORTS, Item::ArrayOfTables(transports));
    }
    Ok(())
}

fn is_our_transport(transport: &Table) -> bool {
    let protocols = transport.get("protocols").and_then(Item::as_array);
    protocols.is_some_and(|names| names.iter().any(|name| name.as_str() == Some(TRANSPORT)))
}

/// Keeps the comment above a key that is there already.
fn set(table: &mut Table, key: &str, item: Item) {
    *table.entry(key).or_insert(Item::None) = item;
}

const OVERRIDES: &str = "override_net_params";
/// The parameters that are set to 1, for the reasons that tor's `TUNING` gives: arti then learns no
/// circuit timeout, and keeps to one bridge at a time.
const TUNING: [&str; 2] = ["cbtdisabled", "guard-n-primary-guards-to-use"];
const SECTION: &str = "bridges";
const TRANSPORTS: &str = "transports";
