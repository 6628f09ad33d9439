<?php
// Must-use plugin: the types and fields that a site with departments would register.
add_action('init', function () {
    register_taxonomy('department', ['post', 'attachment', 'book'], ['show_in_rest' => true, 'public' => true, 'hierarchical' => true]);
    register_post_type('book', ['public' => true, 'show_in_rest' => true, 'rest_base' => 'books', 'map_meta_cap' => true]);
    $one = ['show_in_rest' => true, 'single' => true];
    register_post_meta('post', 'dept', $one + ['type' => 'integer']);
    register_post_meta('post', 'budget', $one + ['type' => 'string']);
    register_post_meta('post', 'subtitle', $one + ['type' => 'string']);
    register_post_meta('post', 'labels', ['show_in_rest' => true, 'single' => false, 'type' => 'string']);
    register_post_meta('post', 'contact', ['single' => true, 'type' => 'object', 'show_in_rest' => ['schema' => [
        'properties' => ['name' => ['type' => 'string'], 'phone' => ['type' => 'string']]]]]);
    register_post_meta('post', 'review', ['single' => true, 'type' => 'object', 'show_in_rest' => ['schema' => ['context' => ['edit'],
        'properties' => ['note' => ['type' => 'string'], 'score' => ['type' => 'integer']]]]]);
    register_meta('user', 'dept', $one + ['type' => 'integer']);
});
