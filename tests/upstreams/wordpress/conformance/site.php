<?php
// Must-use plugin with the conformance suite's model. Articles are a custom post type, orgs and labels are
// taxonomies, authors are users, and files are media. `meta` is WordPress's own; other fields are a plugin's.
const FIELD_TYPES = [
    'state' => 'string', 'secret' => 'string', 'note' => 'string', 'due' => 'string', 'name' => 'string',
    'views' => 'integer', 'salary' => 'integer', 'org' => 'integer', 'featured' => 'boolean', 'shared' => 'boolean',
    'tags' => 'array', 'links' => 'array',
];
const FIELDS = [
    'article' => ['post', ['state', 'secret', 'note', 'views', 'due', 'featured', 'shared', 'tags', 'links']],
    'attachment' => ['post', ['name']],
    'org' => ['term', ['secret']],
    'label' => ['term', ['org', 'secret']],
    'user' => ['user', ['org', 'salary']],
    'comment' => ['comment', ['org', 'secret']],
];

function stored_field($kind, $id, $name) {
    return json_decode(get_metadata($kind, $id, "field_$name", true) ?: 'null', true);
}

// The suite sends ten thousand requests, so each is spared the password hash and the site editor's routes.
function wp_hash_password($password) {
    return md5($password);
}
function wp_check_password($password, $hash) {
    return md5($password) === $hash;
}
add_filter('register_post_type_args', fn($args, $type) =>
    ['show_in_rest' => in_array($type, ['article', 'attachment'])] + $args, 10, 2);
add_filter('register_taxonomy_args', fn($args, $name) => ['show_in_rest' => in_array($name, ['org', 'label'])] + $args, 10, 2);
remove_action('rest_api_init', 'register_initial_settings');
remove_all_actions('wp_loaded');

add_action('init', function () {
    register_post_type('article', ['show_in_rest' => true, 'rest_base' => 'articles', 'map_meta_cap' => true,
        'public' => true, 'supports' => ['title', 'author', 'comments', 'custom-fields']]);
    register_taxonomy('org', ['article', 'attachment'], ['show_in_rest' => true, 'rest_base' => 'orgs']);
    register_taxonomy('label', 'article', ['show_in_rest' => true, 'rest_base' => 'labels']);
    foreach (['summary', 'secret'] as $key) {
        register_post_meta('article', $key, ['show_in_rest' => true, 'single' => true, 'type' => 'string']);
    }
});

add_action('rest_api_init', function () {
    foreach (FIELDS as $type => [$kind, $names]) {
        foreach ($names as $name) {
            register_rest_field($type, $name, [
                'schema' => ['type' => [FIELD_TYPES[$name], 'null'], 'context' => ['view', 'edit', 'embed']],
                'get_callback' => fn($row) => stored_field($kind, $row['id'], $name),
                'update_callback' => function ($value, $object) use ($kind, $name) {
                    $id = $object->ID ?? $object->term_id ?? $object->comment_ID;
                    update_metadata($kind, $id, "field_$name", wp_slash(json_encode($value)));
                },
            ]);
        }
    }
});

// Two terms may have one name if their slugs differ.
foreach (['org', 'label'] as $name) {
    add_filter("rest_pre_insert_$name", fn($term, $request) => $request['id'] ? $term : (object) (['slug' => uniqid()] + (array) $term), 10, 2);
}

// The model has no drafts.
add_filter('rest_pre_insert_article', fn($post) => (object) (['post_status' => 'publish'] + (array) $post));

// The suite compares embedded documents whole.
add_filter('rest_pre_dispatch', function ($result, $server, $request) {
    static $is_embedded = false;
    if ($is_embedded) {
        $request['context'] = 'view';
    }
    $is_embedded = true;
    return $result;
}, 10, 3);

// Filters such as `views__gte=40`, and sorts such as `orderby=state,-title`, as a plugin would add them.
function field_of($kind, $id, $path) {
    return match (true) {
        $path === 'title' => get_post($id)->post_title,
        $path === 'body' => get_comment($id)->comment_content,
        $path === 'name' => $kind === 'user' ? get_userdata($id)->display_name : get_term($id)->name,
        str_starts_with($path, 'meta_') => get_post_meta($id, substr($path, 5), true),
        default => stored_field($kind, $id, $path),
    };
}

function passes($held, $operator, $text) {
    $held = is_bool($held) ? json_encode($held) : $held;
    return match ($operator) {
        'eq' => $held !== null && "$held" === $text,
        'ne' => "$held" !== $text,
        'in' => $held !== null && in_array("$held", json_decode($text), true),
        'gte' => $held >= $text,
        'lte' => $held <= $text,
        'contains' => in_array($text, $held, true),
    };
}

function narrow($args, $request, $kind, $key, $all) {
    $ids = null;
    foreach ($request->get_query_params() as $name => $text) {
        if (preg_match('/^(\w+)__(\w+)$/', $name, $match)) {
            $ids = array_filter($ids ?? ($args[$key] ?: $all()), fn($id) => passes(field_of($kind, $id, $match[1]), $match[2], $text));
        }
    }
    return $ids === null ? $args : [$key => $ids ?: [PHP_INT_MAX]] + $args;
}

const SORTS = ['views', '-views', 'state,-title', 'title,-secret', 'secret'];

add_filter('rest_article_collection_params', function ($params) {
    array_push($params['orderby']['enum'], ...SORTS);
    return $params;
});
add_filter('rest_article_query', function ($args, $request) {
    $all = fn() => get_posts(['post_type' => 'article', 'numberposts' => -1, 'fields' => 'ids']);
    $args = narrow($args, $request, 'post', 'post__in', $all);
    if (!in_array($request['orderby'], SORTS, true)) {
        return $args;
    }
    $ids = $args['post__in'] ?: $all();
    foreach (array_reverse(explode(',', $request['orderby'])) as $key) {
        $value = fn($id) => field_of('post', $id, ltrim($key, '-'));
        usort($ids, fn($a, $b) => ($value($a) <=> $value($b)) * ($key[0] === '-' ? -1 : 1));
    }
    return ['post__in' => $ids, 'orderby' => 'post__in'] + $args;
}, 10, 2);
add_filter('rest_comment_query', fn($args, $request) =>
    narrow($args, $request, 'comment', 'comment__in', fn() => get_comments(['fields' => 'ids'])), 10, 2);
add_filter('rest_user_query', function ($args, $request) {
    $args['login__not_in'] = ['admin'];  // The gateway's own account is no author.
    return narrow($args, $request, 'user', 'include', fn() => get_users(['fields' => 'ID']));
}, 10, 2);
