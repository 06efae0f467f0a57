create table if not exists readings (
    id bigserial primary key,
    topic text not null,
    value text not null
);
