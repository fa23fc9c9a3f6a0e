//! The description of our API, made from the table of routes.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use crate::caller::SESSION_COOKIE;
use crate::failure::Failed;
use crate::route::{Access, Route, RouteInfo};

type Describe = fn(&mut SchemaGenerator) -> Schema;

#[derive(Clone, Copy)]
pub(crate) enum Content {
    Json(Describe),
    /// Of this media type.
    Other(&'static str),
}

impl Content {
    pub(crate) const fn json<T: JsonSchema>() -> Self {
        Self::Json(SchemaGenerator::subschema_for::<T>)
    }

    fn describe(self, schemas: &mut SchemaGenerator) -> Value {
        match self {
            Self::Json(schema) => json!({ "application/json": { "schema": schema(schemas) } }),
            Self::Other(media_type) => json!({ media_type: {} }),
        }
    }
}

pub(crate) struct Operation {
    summary: &'static str,
    fields: Option<Describe>,
    body: Option<Content>,
    answer: Content,
}

impl Operation {
    pub(crate) fn new(summary: &'static str, answer: Content) -> Self {
        Self { summary, fields: None, body: None, answer }
    }

    pub(crate) fn taking<Fields: JsonSchema>(self, body: Option<Content>) -> Self {
        Self { fields: Some(Fields::json_schema), body, ..self }
    }

    fn describe(&self, route: &RouteInfo, path: &str, schemas: &mut Schemas) -> Value {
        let failed = Content::json::<Failed>().describe(&mut schemas.given);
        let mut operation = json!({
            "summary": self.summary,
            "parameters": self.parameters(path, &mut schemas.taken),
            "responses": {
                "200": { "description": "Done", "content": self.answer.describe(&mut schemas.given) },
                "default": { "description": "Failed", "content": failed },
            },
        });
        match route.access {
            Access::Role(role) => {
                operation["description"] = format!("Needs the role `{role}`.").into();
            }
            _ => operation["security"] = json!([]),
        }
        if let Some(body) = self.body {
            operation["requestBody"] = json!({ "content": body.describe(&mut schemas.taken) });
        }
        operation
    }

    fn parameters(&self, path: &str, schemas: &mut SchemaGenerator) -> Vec<Value> {
        let fields = self.fields.map(|fields| fields(schemas).to_value()).unwrap_or_default();
        let required = fields["required"].as_array().map(Vec::as_slice).unwrap_or_default();
        let parameter = |(name, schema): (&String, &Value)| {
            json!({
                "name": name,
                "in": if path.contains(&format!("{{{name}}}")) { "path" } else { "query" },
                "required": required.iter().any(|it| it == name),
                "schema": schema,
            })
        };
        fields["properties"].as_object().into_iter().flatten().map(parameter).collect()
    }
}

/// What may be left out of a request is not what may be missing from a response.
struct Schemas {
    taken: SchemaGenerator,
    given: SchemaGenerator,
}

pub(crate) fn document(routes: &[Route]) -> Value {
    let settings = SchemaSettings::draft2020_12();
    let shared = settings.clone().with(|it| it.definitions_path = "/components/schemas".into());
    let mut schemas = Schemas {
        taken: settings.with(|it| it.inline_subschemas = true).for_deserialize().into_generator(),
        given: shared.for_serialize().into_generator(),
    };
    let mut paths = json!({});
    for Route { info, operation, .. } in routes {
        if let Some(operation) = operation {
            let path = info.path.replace("{*", "{");
            paths[&path][info.method.to_lowercase()] =
                operation.describe(info, &path, &mut schemas);
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Runtally", "version": env!("CARGO_PKG_VERSION") },
        "security": [{ "bearer": [] }, { "basic": [] }, { "session": [] }],
        "paths": paths,
        "components": {
            "schemas": schemas.given.take_definitions(true),
            "securitySchemes": {
                "bearer": { "type": "http", "scheme": "bearer" },
                "basic": { "type": "http", "scheme": "basic" },
                "session": { "type": "apiKey", "in": "cookie", "name": SESSION_COOKIE },
            },
        },
    })
}
