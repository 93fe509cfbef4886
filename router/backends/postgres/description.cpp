#include "router/backends/postgres/description.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "parser/base/text.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/unique_keys.hpp"
#include "router/backends/postgres/vector_index.hpp"

namespace csqld::postgres {
namespace {

using Description = nlohmann::json;

// Whether a numeric of this precision and scale holds only integers of 64 bits.
bool holds_only_integers(std::int64_t modifier) {
  constexpr std::int64_t kHeader = 4;
  constexpr std::int64_t kPerDigit = 65'536;
  constexpr std::int64_t kMostDigits = 18;
  return modifier > kHeader && (modifier - kHeader) % kPerDigit == 0 &&
         (modifier - kHeader) / kPerDigit <= kMostDigits;
}

// For a type that we do not know, and for text that its collation would compare loosely.
Operand as_plain_text(const Attribute& attribute, const Description& column, bool is_text) {
  const std::string sql = attribute.sql();
  const std::string& name = attribute.type_name;
  // A cast alone would add /32 to a host's address.
  Operand operand = Operand{Operand::Type::Json, name == "inet" ? fmt::format("abbrev({})", sql) : sql, name,
                            !column["not_null"].get<bool>()}
                        .as_text();
  operand.operators = column["operators"].is_string() ? column["operators"] : "";
  if (column["labels"].is_array()) {
    operand.labels =
        std::make_shared<const std::set<std::string>>(column["labels"].get<std::set<std::string>>());
  }
  // Any text is a value of these types, so comparing them with one cannot fail.
  const bool takes_any_text =
      is_text || name == "bpchar" || (name == "citext" && column["may_use_schema"] == true);
  operand.indexed = takes_any_text || operand.labels ? sql : "";
  return operand;
}

Operand operand_of(const Attribute& attribute, const Description& column, bool database_is_bytewise) {
  using enum Operand::Type;
  const std::string sql = attribute.sql();
  const std::string& name = attribute.type_name;
  const auto known = column["schema"] == "pg_catalog" ? type_named(name) : std::nullopt;
  const bool is_known = known.has_value();
  const Operand::Type type = known.value_or(Json);
  Operand operand{type, sql, name, !column["not_null"].get<bool>()};
  if ((is_known && type == Json) || column["element"].is_string()) {
    operand.sql = is_known ? sql + "::jsonb" : fmt::format("to_jsonb({})", sql);
    operand.text = fmt::format("({} #>> '{{}}')", operand.sql);
    operand.element_cast = is_known ? "" : column["element"].get<std::string>();
    operand.indexed = sql;
  } else if (!is_known || column["is_deterministic"] == false) {
    operand = as_plain_text(attribute, column, is_known);
  } else if (type == Text) {
    const auto& collation = column["collation"];
    operand.cast = "text";
    operand.sorts_by_bytes =
        collation == "default" ? database_is_bytewise : collation == "C" || collation == "POSIX";
  } else if (type == Decimal && holds_only_integers(attribute.modifier.value_or(-1))) {
    operand.type = Integer;
  }
  return operand;
}

Kinds kinds_of(const Operand& operand) {
  using enum Operand::Type;
  const auto type =
      operand.element_cast.empty() ? operand.type : type_named(operand.element_cast).value_or(Json);
  if (type == Json) {
    return ~Kinds();
  }
  if (type == Boolean) {
    return only(Kind::Boolean);
  }
  return only(type == Integer || type == Float || type == Decimal ? Kind::Number : Kind::String);
}

bool is_vector(const Attribute& attribute) {
  return attribute.type_name == "vector" || attribute.type_name == "halfvec";
}

bool is_json(const Attribute& attribute) {
  return attribute.type_name == "json" || attribute.type_name == "jsonb";
}

bool is_text(const Attribute& attribute) {
  return attribute.operand.type == Operand::Type::Text && !is_vector(attribute);
}

std::optional<Spelling> spelling_of(const Operand& operand) {
  if (operand.element_cast == "uuid") {
    return Spelling::Uuid;
  }
  switch (operand.type) {
    case Operand::Type::Uuid:
      return Spelling::Uuid;
    case Operand::Type::Date:
      return Spelling::Date;
    case Operand::Type::Timestamp:
      return Spelling::Timestamp;
    default:
      return std::nullopt;
  }
}

class DescriptionReader {
 public:
  using Position = Relation::Position;

  DescriptionReader(const std::string& name, std::string_view description, const BackendSettings& settings)
      : described_(Description::parse(description)), settings_(settings) {
    const auto roles = settings.columns.find(name);
    roles_ = roles == settings.columns.end() ? ColumnRoles() : roles->second;
    info_.name = name;
    relation_.oid = described_["oid"];
    relation_.sql = quoted_name(settings.schema) + '.' + quoted_name(name);
  }

  Described read(std::string_view cluster) {
    relation_.cluster = cluster;
    read_attributes();
    choose_id();
    relation_.document = choose(roles_.document, "document", "document", is_text);
    relation_.uri = choose({}, "_uri", {}, is_text);
    relation_.metadata = choose(roles_.metadata, "metadata", "metadata", is_json);
    relation_.has_metadata_index = std::ranges::any_of(described_["indexes"], [&](const Description& index) {
      return index["method"] == "gin" && position_of(index["columns"][0]) == relation_.metadata &&
             relation_.metadata && relation_.attributes[*relation_.metadata].type_name == "jsonb";
    });
    choose_vectors();
    Described result{.keys = choose_keys()};
    info_.rest_of_key = rest_of_key(relation_, described_["unique_keys"].get<std::string>());
    note_aliases();
    // With other columns in these roles it has other rows.
    const std::string roles =
        fmt::format("{}/{}/{}/{}", fmt::join(is_id_a_key_ ? info_.id_keys : roles_.id, ","), roles_.document,
                    roles_.embedding, roles_.metadata);
    const std::string table =
        fmt::format("{}-{}-{}", cluster, described_["database"].get<std::int64_t>(), relation_.oid);
    // Tables of two servers can have the same numbers, and then only their names differ.
    info_.id = fmt::format("{}-{:016x}", table, hash_bytes(roles, hash_bytes(info_.name)));
    info_.lasting_id = cluster.empty() ? "" : fmt::format("{}-{:016x}", table, hash_bytes(roles));
    choose_paging_key();
    info_.has_documents = relation_.document.has_value();
    info_.has_unlisted_keys = relation_.metadata.has_value();
    info_.is_relational = true;
    info_.has_transactions = true;
    relation_.can_lock_rows = described_["can_lock_rows"];
    relation_.can_be_locked = described_["kind"] != "m" && described_["kind"] != "f";
    relation_.can_keep_plans =
        described_["kind"] == "r" && described_["has_heirs"] == false && described_["has_policies"] == false;
    info_.refers_to_itself = described_["refers_to_itself"];
    info_.hidden_column = described_["hidden_column"];
    info_.dialect = std::make_shared<const TableDialect>(std::move(relation_), settings_.limits.max_results);
    result.info = std::move(info_);
    return result;
  }

 private:
  void read_attributes() {
    for (const Description& column : described_["columns"]) {
      Attribute attribute{column["name"], column["oid"], {}, column["type"], column["declared"]};
      if (!column["is_domain"].get<bool>() && !is_vector(attribute)) {
        attribute.modifier = column["modifier"].get<std::int64_t>();
      }
      attribute.enum_under = column["enum_under"].is_string() ? column["enum_under"] : "";
      attribute.operand = operand_of(attribute, column, described_["bytewise"]);
      attribute.kinds = kinds_of(attribute.operand);
      attribute.has_default = column["has_default"];
      attribute.is_generated = column["is_generated"];
      attribute.is_readable = column["is_readable"];
      relation_.attributes.push_back(std::move(attribute));
    }
  }

  std::optional<Position> position_of(const Description& number) const {
    const auto& columns = described_["columns"];
    for (Position at = 0; at < columns.size(); ++at) {
      if (columns[at]["number"] == number && relation_.attributes[at].is_readable) {
        return at;
      }
    }
    return std::nullopt;
  }

  // The column that the settings give the role, or else the usual one if that suits.
  std::optional<Position> choose(const std::string& given, std::string_view usual, std::string_view role,
                                 bool (*suits)(const Attribute&)) {
    const auto& all = relation_.attributes;
    const auto found = std::ranges::find(all, given.empty() ? usual : given, &Attribute::name);
    if (found != all.end() && found->is_readable && suits(*found)) {
      return static_cast<Position>(found - all.begin());
    }
    if (!given.empty()) {
      std::vector<std::string> names;
      std::ranges::transform(all, std::back_inserter(names), &Attribute::name);
      relation_.fault = fmt::format(
          R"("columns" takes its {} from the column {}, which {})", role, given,
          found == all.end()
              ? "is not there" + did_you_mean(given, names)
              : (found->is_readable ? "has the type " + found->declared_type : "may not be read"));
    }
    return std::nullopt;
  }

  // The primary key comes first.
  std::vector<std::vector<Position>> unique_keys() const {
    std::vector<std::vector<Position>> keys;
    for (const Description& index : described_["indexes"]) {
      std::vector<Position> key;
      for (const Description& number : index["columns"]) {
        if (const auto at = position_of(number); at && !relation_.attributes[*at].operand.is_nullable) {
          key.push_back(*at);
        }
      }
      if (index["is_unique"].get<bool>() && !index["is_partial"].get<bool>() &&
          key.size() == index["columns"].size()) {
        keys.push_back(std::move(key));
      }
    }
    return keys;
  }

  std::string hash_of_row() const {
    std::vector<std::string> readable;
    for (const Attribute& attribute : relation_.attributes) {
      if (attribute.is_readable) {
        readable.push_back(attribute.sql());
      }
    }
    return fmt::format(R"((md5(ROW({})::text) COLLATE "C"))", fmt::join(readable, ", "));
  }

  void choose_id() {
    using enum Operand::Type;
    const auto any = [](const Attribute&) { return true; };
    auto& columns = relation_.id_columns;
    for (const std::string& name : roles_.id.empty() ? std::vector<std::string>(1) : roles_.id) {
      if (const auto at = choose(name, "id", "id", any)) {
        columns.push_back(*at);
      }
    }
    const auto keys = unique_keys();
    relation_.is_id_given = !roles_.id.empty();
    is_id_a_key_ = columns.size() != 1;
    columns = columns.empty() && !keys.empty() ? keys.front() : columns;
    for (const Position at : columns) {
      const Operand& part = relation_.attributes[at].operand;
      const bool is_exact =
          part.type == Integer || part.type == Uuid || part.type == Date || part.type == Timestamp;
      relation_.id_parts.push_back(is_exact ? part : part.as_text());
      if (is_id_a_key_) {
        info_.id_keys.push_back(relation_.attributes[at].name);
        info_.id_parts.push_back(kinds_of(relation_.id_parts.back()));
      }
    }
    if (columns.empty()) {
      info_.has_hashes_for_ids = true;
      relation_.id_parts.push_back({.sql = hash_of_row(), .is_nullable = false, .sorts_by_bytes = true});
    }
    const auto is_within_id = [&](const std::vector<Position>& key) {
      return std::ranges::all_of(key, [&](Position at) { return relation_.is_part_of_id(at); });
    };
    relation_.has_unique_ids =
        !described_["has_heirs"].get<bool>() && std::ranges::any_of(keys, is_within_id);
    if (const Operand& id = relation_.id_parts.front(); relation_.id_parts.size() == 1) {
      info_.id_kinds = kinds_of(id) | (id.is_nullable ? only(Kind::Absent) : Kinds());
      note_spelling({}, id);
    }
  }

  // So that a page of a table with no key need not sort all of its rows.
  std::optional<Position> indexed_column() const {
    for (const Description& index : described_["indexes"]) {
      const auto at = position_of(index["columns"][0]);
      if (at && index["method"] == "btree" && !index["is_partial"].get<bool>() &&
          type_named(relation_.attributes[*at].type_name).value_or(Operand::Type::Json) !=
              Operand::Type::Json) {
        return at;
      }
    }
    return std::nullopt;
  }

  void page_by(Position at) {
    const Attribute& column = relation_.attributes[at];
    relation_.paging_key.push_back({.sql = column.comparable(column.sql()),
                                    .is_nullable = column.operand.is_nullable,
                                    .operators = column.operand.operators});
  }

  void choose_paging_key() {
    const auto keys = unique_keys();
    if (keys.empty()) {
      if (const auto at = relation_.id_columns.empty() ? indexed_column() : std::nullopt) {
        page_by(*at);
      }
      relation_.paging_key.push_back(relation_.id_parts.front());
      return;
    }
    for (const Position at : keys.front()) {
      page_by(at);
      if (at == relation_.document || at == relation_.uri) {
        info_.paging_key.push_back(
            Column::builtin(at == relation_.uri ? Column::Source::Uri : Column::Source::Document));
      } else if (!relation_.is_part_of_id(at)) {
        info_.paging_key.push_back(Column::key(relation_.attributes[at].name));
      }
    }
  }

  void choose_vectors() {
    const auto& all = relation_.attributes;
    const auto first = std::ranges::find_if(all, is_vector);
    const bool has_one = std::ranges::count_if(all, is_vector) == 1;
    const auto at = choose(roles_.embedding, has_one ? first->name : "embedding", "embedding", is_vector);
    info_.space = settings_.space;
    if (!at) {
      info_.vectors = CollectionInfo::Vectors::None;
      return;
    }
    const Description& column = described_["columns"][*at];
    const std::string comment = column["comment"].is_string() ? column["comment"] : "";
    const auto noted =
        comment.starts_with(kSpaceComment) ? space_named(comment.substr(kSpaceComment.size())) : std::nullopt;
    const std::vector<VectorIndex> indexed = vector_indexes(described_["indexes"], column);
    info_.space = noted.value_or(info_.space);
    if (!indexed.empty() && std::ranges::count(indexed, info_.space, &VectorIndex::space) == 0) {
      info_.space = indexed.front().space;
    }
    if (const std::int64_t dimension = column["modifier"]; dimension > 0) {
      info_.dimension = dimension;
    } else if (!noted) {
      info_.vectors = CollectionInfo::Vectors::OfAnyDimension;
    }
    info_.is_plain = noted.has_value();
    const std::string version = described_["pgvector"].is_string() ? described_["pgvector"] : "0.0";
    const bool is_old = version.starts_with("0.") && std::strtol(version.substr(2).c_str(), nullptr, 10) < 8;
    const bool is_table = described_["kind"] == "r" || described_["kind"] == "m";
    relation_.vectors = {*at, quoted_name(column["schema"].get<std::string>()), !indexed.empty() || !is_table,
                         !is_old};
    if (const auto index = std::ranges::find(indexed, info_.space, &VectorIndex::space);
        index != indexed.end()) {
      relation_.vectors->index_cast = index->cast;
      relation_.vectors->index_lists = index->lists;
    }
  }

  void note_spelling(const std::string& key, const Operand& operand) {
    if (const auto spelling = spelling_of(operand)) {
      info_.spellings[key] = *spelling;
    }
  }

  KeyKinds choose_keys() {
    KeyKinds kinds;
    for (Position at = 0; at < relation_.attributes.size(); ++at) {
      const Attribute& attribute = relation_.attributes[at];
      const bool has_role = at == relation_.document || at == relation_.uri || at == relation_.metadata ||
                            (relation_.vectors && at == relation_.vectors->column) ||
                            (!is_id_a_key_ && at == relation_.id_columns.front());
      if (!has_role && attribute.is_readable &&
          !(attribute.is_generated && attribute.type_name == "tsvector")) {
        relation_.keys[attribute.name] = at;
        kinds[attribute.name] = attribute.kinds;
        const Description& column = described_["columns"][at];
        if (described_["is_unsteady"].get<bool>() && column["is_computed"].get<bool>()) {
          info_.unsteady_keys.push_back(attribute.name);
        }
        if (column["is_cleared_by_deletes"].get<bool>()) {
          info_.keys_cleared_by_deletes.push_back(attribute.name);
        }
        note_spelling(attribute.name, attribute.operand);
      }
    }
    return kinds;
  }

  void note_aliases() {
    using enum Column::Source;
    const auto note = [&](Column::Source builtin, std::optional<Position> at) {
      if (at && !Column::builtin_named(relation_.attributes[*at].name)) {
        info_.aliases[relation_.attributes[*at].name] = builtin;
      }
    };
    note(Id, is_id_a_key_ ? std::nullopt : std::optional(relation_.id_columns.front()));
    note(Document, relation_.document);
    note(Metadata, relation_.metadata);
    note(Embedding, relation_.vectors ? std::optional(relation_.vectors->column) : std::nullopt);
  }

  const Description described_;
  const BackendSettings& settings_;
  ColumnRoles roles_;
  Relation relation_;
  CollectionInfo info_;
  bool is_id_a_key_ = false;
};

}  // namespace

Described read_description(const std::string& name, std::string_view description, std::string_view cluster,
                           const BackendSettings& settings) {
  return DescriptionReader(name, description, settings).read(cluster);
}

}  // namespace csqld::postgres
